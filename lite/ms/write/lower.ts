/** Turns graphs of our primitives into graphs of Lite's, and collects the nodes for which there is no way. */
import { SporeError, UnsupportedError } from '../../../runtime/core/errors.ts';
import { fromNumbers, type NDArray, type TensorType } from '../../../runtime/core/ndarray.ts';
import { product } from '../../../runtime/core/shape.ts';
import { describeNode, type Graph } from '../../../runtime/graph/graph.ts';
import { replay } from '../../../runtime/graph/rewrite.ts';
import { type Evaluate, tracing } from '../../../runtime/graph/trace.ts';
import { applyAll, type Builder, building, Pending } from '../../../runtime/ops/builder.ts';
import { external } from '../../../runtime/ops/primitives/external.ts';
import {
  type Attrs,
  isTrainingOp,
  type Node,
  type Op,
  type TrainingOp,
} from '../../../runtime/ops/primitives/index.ts';
import { QUANTIZED, type QuantizedOp } from '../../../runtime/ops/primitives/quantized.ts';
import { constant, Value } from '../../../runtime/ops/value.ts';
import { customFields } from '../custom.ts';
import { checkDType, narrowArray, retyped, saturates, workingDType, wrapAround } from './dtypes.ts';
import { elementwise } from './elementwise.ts';
import { indexing, reduction } from './indexing.ts';
import { linear } from './linear.ts';
import { movement } from './movement.ts';
import { decomposed, emitAll, type Lowerings, nodesBehind, refuse } from './nodes.ts';
import { fakeQuantize } from './ranges.ts';
import { resize } from './resize.ts';
import { spatial } from './spatial.ts';

const NEEDS_SHAPES = 'Lite has no primitive for it, and spelling it out needs fixed sizes (inputShape can fix them)';
const NEEDS_VALUES = 'it depends on sizes or values that are only known at run time (inputShape can fix sizes)';

const LOWERINGS: Lowerings<Exclude<Op, TrainingOp | QuantizedOp>> = {
  ...{ ...elementwise, ...movement, ...indexing, ...reduction, ...linear, ...spatial, resize, fakeQuantize },
  chain: () => refuse('it was fused for a device'),
  attention: (inputs, attrs) => decomposed('attention', inputs, attrs),
  cachedAttention: () => refuse('a key-value cache has no place in a file'),
  call: () => refuse('calls must be split into blocks first'),
  external: (inputs, attrs) => {
    const { key, custom } = attrs;
    if (!custom) refuse(`Lite has nothing for ${key}`);
    const results = external.infer(inputs, attrs) as TensorType[];
    return emitAll('Custom', customFields(custom.name, custom.attrs), inputs, results);
  },
  deferred: () => refuse(NEEDS_VALUES),
};

/** Lite's own primitives for gradients, which only a training graph may hold. */
export type Gradients = Partial<Lowerings<TrainingOp>>;

const isEmpty = (type: TensorType): boolean => product(type.shape) === 0;

/** A builder under which each primitive is inferred and folded as usual, and what is left of it becomes Lite's. */
export class Lowerer implements Builder {
  readonly #evaluate: Evaluate;
  readonly #gradients: Gradients;
  readonly #narrowed = new Map<NDArray, Value>();
  readonly #refusals = new Map<string, Set<string>>();

  constructor(evaluate: Evaluate, gradients: Gradients = {}) {
    this.#gradients = gradients;
    this.#evaluate = evaluate;
  }

  apply<O extends Op>(op: O, given: readonly Value[], attrs: Attrs<O>): Value[] {
    // Lite's kernels are wary of empty tensors. As constants they fold away, and so does most work on them.
    const settle = (x: Value) => (isEmpty(x) && !x.constant ? constant(fromNumbers([], x.dtype, x.shape)) : x);
    const inputs = given.map(settle);
    const inferred = tracing(() => applyAll(op, inputs, attrs), this.#evaluate);
    if (!inferred[0].node) return inferred;
    if (inferred.every(isEmpty)) return inferred.map(settle);
    const gradient = (this.#gradients as Partial<Lowerings<Op>>)[op];
    if (gradient) return [gradient(inputs, attrs, inferred[0])].flat();
    if (isTrainingOp(op) || op in QUANTIZED) return decomposed(op, inputs, attrs);
    const results = [(LOWERINGS as Lowerings<Op>)[op](inputs, attrs, inferred[0])].flat();
    if (!results[0].constant) results[0].tracked ??= inferred[0].tracked;
    return results;
  }

  read(value: Value): NDArray {
    throw new Pending(value);
  }

  /** The outputs of a graph without calls, for `args` in working dtypes. They mean nothing once a node is refused. */
  lower(graph: Graph, args: readonly Value[]): Value[] {
    const outputs = this.run(() => replay(graph, args, (node, inputs) => this.#lowerOrRefuse(node, inputs)));
    return outputs.map(
      (output) => this.attempt('a constant result', () => this.#narrow(output)) ?? new Value(undefined),
    );
  }

  run<T>(code: () => T): T {
    return building(this, code);
  }

  /** Runs code that may refuse its subject, and keeps the reason for `assertComplete`. */
  attempt<T>(subject: string, code: () => T): T | undefined {
    try {
      return code();
    } catch (error) {
      if (!(error instanceof SporeError || error instanceof Pending)) throw error;
      const reason = error instanceof Pending ? NEEDS_SHAPES : error.message;
      this.#refusals.set(reason, (this.#refusals.get(reason) ?? new Set<string>()).add(subject));
      return undefined;
    }
  }

  assertComplete(): void {
    const lines = [...this.#refusals].map(([reason, subjects]) => `\n  ${[...subjects].join(', ')}: ${reason}`);
    if (lines.length)
      throw new UnsupportedError(`a .ms file cannot express these parts of the model:${lines.join('')}`);
  }

  #lowerOrRefuse(node: Node, inputs: readonly Value[]): Value[] {
    // Work that waits only for an earlier node is not to blame.
    if (inputs.some(({ type }) => !type)) return node.outputs.map(() => new Value(undefined));
    const results = this.attempt(describeNode(node), () => this.#lowerNode(node, inputs));
    // Stand-ins let the search for further refusals go on.
    if (!results) return retyped(node.outputs, workingDType);
    for (const made of nodesBehind(results, (other) => 'origin' in other)) made.origin = node.origin;
    return results;
  }

  #lowerNode(node: Node, inputs: readonly Value[]): Value[] {
    if (node.op === 'deferred') refuse(NEEDS_VALUES);
    for (const { dtype } of node.outputs) checkDType(dtype);
    if (node.op === 'cast' && node.attrs.dtype === 'bfloat16') refuse('Lite cannot round to bfloat16');
    const operands = inputs.map((input) => this.#narrow(input, node.op));
    const attrs = node.op === 'cast' ? { dtype: workingDType(node.attrs.dtype) } : node.attrs;
    return applyAll(node.op, operands, attrs).map((result, i) => wrapAround(result, node.outputs[i].dtype, node.op));
  }

  #narrow(value: Value, user?: Op): Value {
    const array = value.constant;
    if (!array || array.dtype === workingDType(array.dtype)) return value;
    if (saturates(user)) return constant(narrowArray(array, user));
    const narrowed = this.#narrowed.get(array) ?? constant(narrowArray(array));
    this.#narrowed.set(array, narrowed);
    return narrowed;
  }
}
