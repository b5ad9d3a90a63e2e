/** Matches the entries of a checkpoint to the parameters of a network. */
import { type DType, isFloat } from '../core/dtype.ts';
import { InputError, ShapeError } from '../core/errors.ts';
import { log } from '../core/log.ts';
import { checkOptions } from '../core/options.ts';
import { formatShape, sameShape } from '../core/shape.ts';
import { Cell } from '../nn/cell.ts';
import type { Parameter } from '../tensor/parameter.ts';
import { Tensor } from '../tensor/tensor.ts';

/** Under these an optimiser keeps its state, which has the names and shapes of the weights but none of their values. */
const OPTIMIZER_STATE =
  /(^|\.)(moments?|moment[12]|vhat|accum|accu_grads|stat|adam_[mv]|lamb_[mv]|mean_square|mean_grad|(max_)?exp_avg(_sq)?)\./;

/** What the first unused entry that ends with a missing name has in front of it. */
function findPrefix(missing: readonly Parameter[], unused: ReadonlySet<string>): string | undefined {
  for (const { name } of missing) {
    for (const key of unused) {
      const prefix = key.endsWith(name) ? key.slice(0, -name.length) : '';
      if (/[^a-z\d]$/i.test(prefix) && !OPTIMIZER_STATE.test(prefix)) return prefix;
    }
  }
  return undefined;
}

const areKin = (a: DType, b: DType): boolean => [a, b].every(isFloat) || [a, b].every((type) => type.startsWith('int'));

function checkFit(parameter: Parameter, key: string, value: unknown, isStrict: boolean): Tensor {
  const subject = key === parameter.name ? `"${key}"` : `"${parameter.name}" (from "${key}")`;
  if (!(value instanceof Tensor)) throw new InputError(`${subject} is no tensor in the checkpoint`);
  const [wanted, given] = [parameter.shape, value.shape];
  if (!sameShape(given.slice(0, wanted.length), wanted) || given.slice(wanted.length).some((size) => size !== 1)) {
    throw new ShapeError(
      `${subject} has the shape ${formatShape(wanted)} in the network and ${formatShape(given)} in the checkpoint; ` +
        "to keep the network's own, leave it out with filterPrefix",
    );
  }
  if (value.dtype !== parameter.dtype) {
    const difference = `${subject} is ${parameter.dtype} in the network and ${value.dtype} in the checkpoint`;
    if (isStrict || !areKin(value.dtype, parameter.dtype)) throw new InputError(difference);
    log.warning(`${difference}, and is converted`);
  }
  return given.length === wanted.length ? value : new Tensor(value, { shape: wanted });
}

/**
 * Sets the parameters that have an entry: all of them or, on an error, none. Unless `strictLoad` is set, entries may have
 * a prefix such as `network.`, and another width of their type. Gives the names that stayed unmatched on either side.
 */
export function loadParamIntoNet(
  net: Cell,
  parameterDict: Readonly<Record<string, Tensor | string>> | ReadonlyMap<string, Tensor | string>,
  options: { readonly strictLoad?: boolean | undefined } = {},
): [paramNotLoad: string[], ckptNotLoad: string[]] {
  checkOptions('loadParamIntoNet', options, ['strictLoad']);
  if (!(net instanceof Cell)) throw new InputError('loadParamIntoNet takes a cell, and then the parameters');
  if (
    typeof parameterDict !== 'object' ||
    !parameterDict ||
    parameterDict instanceof Promise ||
    Array.isArray(parameterDict)
  ) {
    throw new InputError('the parameters must be a record of names and tensors, as `await loadCheckpoint(file)` gives');
  }
  const { strictLoad = false } = options;
  const entries = parameterDict instanceof Map ? parameterDict : new Map(Object.entries(parameterDict));
  const unused = new Set<string>(entries.keys());
  const updates = new Map<Parameter, Tensor>();
  let missing = net.getParameters();
  for (let prefix: string | undefined = ''; prefix !== undefined; ) {
    if (prefix) log.warning(`the prefix "${prefix}" is taken off the names in the checkpoint`);
    for (const parameter of missing) {
      const key = prefix + parameter.name;
      if (unused.delete(key)) updates.set(parameter, checkFit(parameter, key, entries.get(key), strictLoad));
    }
    missing = missing.filter((parameter) => !updates.has(parameter));
    prefix = strictLoad ? undefined : findPrefix(missing, unused);
  }
  for (const [parameter, value] of updates) parameter.setData(value);
  const notLoaded = missing.map(({ name }) => name);
  if (notLoaded.length) log.warning(`the checkpoint has no entry for ${notLoaded.join(', ')}`);
  return [notLoaded, [...unused]];
}
