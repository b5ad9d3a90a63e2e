/** A graph with static shapes as plain data, and back. */
import { arrayType } from '../../core/dtype.ts';
import { byteLength, bytesOf, type TensorType } from '../../core/ndarray.ts';
import { isStatic } from '../../core/shape.ts';
import { type Graph, nodesOf } from '../../graph/graph.ts';
import { inferChecked } from '../../graph/trace.ts';
import { type Node, OPS, type Op } from '../../ops/primitives/index.ts';
import { constant, Value } from '../../ops/value.ts';
import { malformed, type Subgraph } from './messages.ts';

/** Their attributes hold functions. */
const LOCAL: readonly Op[] = ['call', 'deferred', 'external', 'withGradient'];

export const canTravel = ({ op, inputs, outputs }: Node): boolean =>
  !LOCAL.includes(op) && [...inputs, ...outputs].every(({ type }) => type && isStatic(type.shape));

const typeOf = ({ dtype, shape }: TensorType): TensorType => ({ dtype, shape });

export function toSubgraph(graph: Graph): Subgraph {
  const nodes = nodesOf(graph);
  const constants = [...new Set(nodes.flatMap(({ inputs }) => inputs.filter((x) => x.constant)))];
  const values = [...graph.inputs, ...constants, ...nodes.flatMap(({ outputs }) => outputs)];
  const numbers = new Map(values.map((x, i) => [x, i]));
  const numberOf = (x: Value) => numbers.get(x) as number;
  return {
    inputs: graph.inputs.map(typeOf),
    constants: constants.map((x) => ({ ...typeOf(x), bytes: bytesOf(x.read().data) })),
    nodes: nodes.map(({ op, attrs, inputs, origin }) => ({
      op,
      attrs: { ...attrs },
      inputs: inputs.map(numberOf),
      origin,
    })),
    outputs: graph.outputs.map(numberOf),
  };
}

function constantOf({ dtype, shape, bytes }: Subgraph['constants'][number]): Value {
  if (bytes.length !== byteLength({ dtype, shape })) throw malformed('a constant does not fill its shape');
  return constant({ dtype, shape, data: new (arrayType(dtype))(new Uint8Array(bytes).buffer) });
}

/** Every node passes its shape rule again, so no kernel is led outside its tensors. */
export function fromSubgraph(subgraph: Subgraph): Graph {
  const inputs = subgraph.inputs.map((type) => new Value(typeOf(type)));
  const values = [...inputs, ...subgraph.constants.map(constantOf)];
  const lookUp = (number: number) => {
    if (number >= values.length) throw malformed(`value ${number} is used before it exists`);
    return values[number];
  };
  for (const [id, { op, attrs, inputs: numbers, origin }] of subgraph.nodes.entries()) {
    if (!OPS.includes(op as Op) || LOCAL.includes(op as Op)) throw malformed(`a device runs no "${op}"`);
    const operands = numbers.map(lookUp);
    let outputs: Value[];
    try {
      outputs = inferChecked(op as Op, operands, attrs as never).map((type) => new Value(type));
    } catch (error) {
      throw malformed(`node ${id}: ${(error as Error).message}`);
    }
    const node = { id, op, attrs, inputs: operands, outputs, origin } as unknown as Node;
    if (!canTravel(node)) throw malformed(`node ${id} has no static shape`);
    for (const output of outputs) output.node = node;
    values.push(...outputs);
  }
  return { inputs, outputs: subgraph.outputs.map(lookUp) };
}
