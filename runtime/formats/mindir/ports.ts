/** The named inputs and outputs of a model. */

import { DTYPES, type DType } from '../../core/dtype.ts';
import { FormatError, UnsupportedError } from '../../core/errors.ts';
import { checkShapeLimits } from '../../core/limits.ts';
import { permute, type Shape, sameShape } from '../../core/shape.ts';
import { type Graph, nodesOf, type Port } from '../../graph/graph.ts';
import { Value } from '../../ops/value.ts';
import { declaredResults, declaredShape, describeDataType, dtypeOf } from './attributes.ts';
import type { Run } from './interpreter.ts';
import { type Item, MONAD, NONE, term, valuesIn } from './items.ts';
import { namesOf, type Program } from './program.ts';
import { type AttributeProto, type GraphProto, KINDS, type TensorProto, type ValueInfoProto } from './schema.ts';

const plainName = (name: string): string => name.slice(name.indexOf(':') + 1);

/** Gives each weight the name that it has in checkpoints. */
export function weightNamer({ parameters }: GraphProto): (name: string) => string {
  const keys = new Map(parameters.map(({ name, refKey }) => [name, refKey]));
  return (name) => keys.get(name) || plainName(name);
}

/** The arguments of the main graph. A Python number is a tensor of rank 0, and a tuple has a port for each element. */
export function readInputs(infos: readonly ValueInfoProto[]): { args: Item[]; ports: Port[] } {
  const ports: Port[] = [];

  function open(name: string, dtype: DType, shape: Shape | undefined): Value {
    if (shape) checkShapeLimits(shape, FormatError);
    ports.push({ name, dtype, shape });
    return new Value(shape && { dtype, shape });
  }

  function fromTensor(name: string, tensor: TensorProto, shape = declaredShape(tensor)): Value {
    const dtype = dtypeOf(tensor);
    if (!dtype)
      throw new UnsupportedError(`the input "${name}" holds ${describeDataType(tensor)}, which is not supported`);
    return open(name, dtype, shape);
  }

  function fromAbstract(name: string, { type, tensors: [tensor], values }: AttributeProto): Item {
    if (type === KINDS.none) return NONE;
    if (type === KINDS.tuple || type === KINDS.list) {
      return term(
        'tuple',
        values.map((element, i) => fromAbstract(`${name}.${i}`, element)),
      );
    }
    if (!tensor) throw new UnsupportedError(`the input "${name}" is no tensor, number or tuple`);
    return type === KINDS.scalar ? term('scalar', [fromTensor(name, tensor, [])]) : fromTensor(name, tensor);
  }

  const args = infos.map(({ name: scoped = '', tensors, abstract, denotation = '' }) => {
    const name = plainName(scoped);
    if (tensors.length) return fromTensor(name, tensors[0]);
    if (denotation.endsWith('MonadType')) return MONAD;
    if (abstract && abstract.layout === undefined) return fromAbstract(name, abstract);
    const spelled = { Float: 'float32', Int: 'int64' }[denotation] ?? denotation.toLowerCase();
    const dtype = DTYPES.find((candidate) => candidate === spelled);
    if (!dtype) throw new FormatError(`the input "${name}" has no type`);
    return term('scalar', [open(name, dtype, [])]);
  });
  return { args, ports };
}

const IDENTITY = [0, 1, 2, 3];

/** The inputs that reach a convolution or a pool with their last axis as its channels. */
function channelsLastInputs(graph: Graph): Set<Value> {
  const sources = new Map(graph.inputs.map((input) => [input, { input, order: IDENTITY }]));
  const found = new Set<Value>();
  for (const node of nodesOf(graph)) {
    const source = node.inputs.map((input) => sources.get(input)).find(Boolean);
    const [result] = node.outputs;
    if (!source || result?.type?.shape.length !== 4) continue;
    if (node.op === 'transpose') sources.set(result, { ...source, order: permute(source.order, node.attrs.order) });
    else if (['cast', 'add', 'sub', 'mul', 'div', 'pad'].includes(node.op)) sources.set(result, source);
    else if (['conv', 'convTranspose', 'pool'].includes(node.op) && sources.has(node.inputs[0])) {
      if (sameShape(source.order, IDENTITY)) found.add(source.input);
    }
  }
  return found;
}

export function withFormats(ports: readonly Port[], graph: Graph): Port[] {
  const channelsLast = channelsLastInputs(graph);
  return ports.map((port, i) =>
    port.shape?.length === 4 ? { ...port, format: channelsLast.has(graph.inputs[i]) ? 'NHWC' : 'NCHW' } : port,
  );
}

/** Each output is named after the node that computes it, which lies behind those that only bundle or order results. */
export function readOutputs({ main, statements }: Program, { lookUp }: Run): Port[] {
  const ports: Port[] = [];
  const uses = new Map<string, number>();
  const stack = namesOf(main.outputs).reverse();
  for (let name = stack.pop(); name !== undefined; name = stack.pop()) {
    const statement = statements.get(name);
    const [operator, inputs] = [statement?.origin.operator ?? '', statement?.node.inputs ?? []];
    if (/^make_?(tuple|list)$/i.test(operator)) for (const input of inputs.toReversed()) stack.push(input);
    else if (operator === 'Depend' || operator === 'Load') stack.push(inputs[0]);
    else {
      const label = statement?.origin.name ?? plainName(name);
      const [values, declared] = [valuesIn(lookUp(name)), statement ? declaredResults(statement.node) : []];
      for (const [i, { type }] of values.entries()) {
        const earlier = uses.get(label) ?? 0;
        uses.set(label, earlier + 1);
        const said =
          declared.length === values.length ? { dtype: dtypeOf(declared[i]), shape: declaredShape(declared[i]) } : {};
        const { dtype, shape }: Omit<Port, 'name'> = type ?? said;
        ports.push({ name: earlier ? `${label}:${earlier}` : label, dtype, shape });
      }
    }
  }
  return ports;
}
