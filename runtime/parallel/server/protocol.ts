/**
 * What workers ask of a parameter server. It runs none of the script, so the optimiser comes to it as a graph.
 * Decoding trusts nothing.
 */
import { arrayType, DTYPES } from '../../core/dtype.ts';
import { CommunicationError, UnsupportedError } from '../../core/errors.ts';
import { anyOf, type Checked, having, isCount, isFlag, isObject, listOf, oneOf, textUpTo } from '../../core/forms.ts';
import { builtinNow } from '../../core/host.ts';
import { checkShapeLimits } from '../../core/limits.ts';
import type { NDArray } from '../../core/ndarray.ts';
import { product } from '../../core/shape.ts';
import { type Graph, nodesOf } from '../../graph/graph.ts';
import { applyAll } from '../../ops/builder.ts';
import { type Attrs, OPS, type Op } from '../../ops/primitives/index.ts';
import { constant, type Value } from '../../ops/value.ts';

/** Their attributes hold functions. */
const LOCAL: readonly Op[] = ['call', 'deferred', 'external', 'withGradient'];

export const malformed = (problem: string): CommunicationError =>
  new CommunicationError(`a message between a worker and a server is malformed: ${problem}`);

const isAbsent = oneOf(undefined);
const hasType = having({ dtype: oneOf(...DTYPES), shape: listOf(isCount), data: isObject });

function isArray(value: unknown): value is NDArray {
  if (!hasType(value)) return false;
  checkShapeLimits(value.shape, CommunicationError);
  return value.data instanceof arrayType(value.dtype) && value.data.length === product(value.shape);
}

/** Inputs, and then the results of each node, are numbered in order. An array stands for itself. */
const isOperands = listOf(anyOf(isCount, isArray));

/** A graph as plain data. */
const isProgram = having({
  nodes: listOf(having({ op: oneOf(...OPS.filter((op) => !LOCAL.includes(op))), attrs: isObject, inputs: isOperands })),
  outputs: isOperands,
});

/** The optimiser's step for one weight: from its gradient, `kept` and what a push supplies, to `kept`. */
const isRule = having({
  program: isProgram,
  /** Of the gradient. */
  dtype: oneOf('float32', 'float64'),
  /** The keys of the weight and its state. */
  kept: listOf(isCount),
});

/** One worker's gradient. It is answered once all have pushed theirs, and the weight has been updated. */
const isPush = having({
  kind: oneOf('push'),
  key: isCount,
  values: isArray,
  /** Set if the values are rows. */
  indices: anyOf(isAbsent, isArray),
  /** The state that all weights share, such as the learning rate, which the workers keep. */
  supplied: listOf(isArray),
  divisor: isCount,
  skips: isFlag,
  wantsWeight: isFlag,
});

const isRequest = anyOf(
  having({ kind: oneOf('define'), key: isCount, rule: isRule }),
  having({ kind: oneOf('put'), key: isCount, array: isArray }),
  having({ kind: oneOf('get'), key: isCount, indices: anyOf(isAbsent, isArray) }),
  isPush,
);

const isReply = having({ array: anyOf(isAbsent, isArray), error: anyOf(isAbsent, textUpTo(Infinity)) });

type Program = Checked<typeof isProgram>;
export type Rule = Checked<typeof isRule>;
export type Push = Checked<typeof isPush>;
export type Request = Checked<typeof isRequest>;
export type Reply = Partial<Checked<typeof isReply>>;

const v8 = () => builtinNow('v8') as typeof import('node:v8');

export const encode = (message: Request | Reply): Uint8Array => v8().serialize(message);

function decode<T>(bytes: Uint8Array, test: (value: unknown) => value is T): T {
  let message: unknown;
  try {
    message = v8().deserialize(bytes);
  } catch {
    throw malformed('its bytes spell no value');
  }
  if (!test(message)) throw malformed('it has no known form');
  return message;
}

export const decodeRequest = (bytes: Uint8Array): Request => decode(bytes, isRequest);
export const decodeReply = (bytes: Uint8Array): Reply => decode(bytes, isReply);

export function toProgram(graph: Graph): Program {
  const nodes = nodesOf(graph);
  if (nodes.some(({ op }) => LOCAL.includes(op)))
    throw new UnsupportedError("a parameter server cannot run an optimiser's branches, loops or collectives");
  const numbers = new Map([...graph.inputs, ...nodes.flatMap(({ outputs }) => outputs)].map((value, i) => [value, i]));
  const operand = (value: Value) => numbers.get(value) ?? (value.constant as NDArray);
  return {
    nodes: nodes.map(({ op, attrs, inputs }) => ({ op, attrs: { ...attrs }, inputs: inputs.map(operand) })),
    outputs: graph.outputs.map(operand),
  };
}

/** Every node passes its shape rule again, so no kernel is led outside its tensors. */
export function runProgram({ nodes, outputs }: Program, inputs: readonly Value[]): Value[] {
  const values = [...inputs];
  function resolve(operand: number | NDArray): Value {
    if (typeof operand !== 'number') return constant(operand);
    if (operand >= values.length) throw malformed(`value ${operand} is used before it exists`);
    return values[operand];
  }
  for (const { op, inputs, attrs } of nodes) values.push(...applyAll(op, inputs.map(resolve), attrs as Attrs<Op>));
  return outputs.map(resolve);
}
