import { itemSize } from '../../../../core/dtype.ts';
import { product } from '../../../../core/shape.ts';
import type { Step } from '../../../../ops/primitives/elementwise.ts';
import type { Node } from '../../../../ops/primitives/index.ts';
import { broadcastView, mergeAxes, type Pointer, type View } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';
import { isSingle } from '../generic/operand.ts';
import { encodeActivation } from './epilogue.ts';

/** The order is that of Operation in the kernels' map.ts. */
const OPERATIONS = [
  ...['cast', 'neg', 'abs', 'floor', 'ceil', 'round', 'sqrt', 'exp', 'log', 'erf', 'not', 'truth'],
  ...['add', 'sub', 'mul', 'div', 'maximum', 'minimum', 'equal', 'notEqual', 'less', 'lessEqual', 'where'],
  'activation',
];

/** On zeros and ones, logic is arithmetic. */
const SPELLINGS: Readonly<Record<string, string>> = { and: 'mul', or: 'maximum', xor: 'notEqual', tanh: 'activation' };

const CHUNK = 512;
const REGISTER_BYTES = 4 * CHUNK + 64;
const MAX_REGISTERS = 32;

const operationOf = (op: string): number => OPERATIONS.indexOf(SPELLINGS[op] ?? op);

function stepsOf(node: Node): readonly Step[] {
  if (node.op === 'chain') return node.attrs.steps;
  return [{ op: node.op, attrs: node.attrs, operands: node.inputs.map((_, i) => i) } as Step];
}

export function isMappable(node: Node): boolean {
  const steps = stepsOf(node);
  const fits = node.inputs.length + steps.length < MAX_REGISTERS && steps.every(({ op }) => operationOf(op) >= 0);
  return fits && [...node.inputs, ...node.outputs].every(({ dtype }) => isSingle(dtype) || dtype === 'bool');
}

function encodeOperand(view: View): (number | Pointer)[] {
  const { sizes, strides } = mergeAxes(view.shape, [view.strides]);
  const [run, ...outer] = sizes.map((size, axis) => [size, strides[0][axis] * itemSize(view.dtype)]).reverse();
  // A last axis without end lets the kernel step past the last run.
  return [view, Number(view.dtype === 'bool'), ...run, outer.length + 1, ...outer.flat(), 2 ** 31 - 1, 0];
}

function encodeSteps(steps: readonly Step[]): Int32Array {
  const words = new Int32Array(6 * steps.length);
  const floats = new Float32Array(words.buffer);
  steps.forEach(({ op, attrs, operands }, i) => {
    const f = op === 'activation' ? attrs : ({ kind: op === 'tanh' ? op : 'none' } as const);
    const [code, alpha, beta] = encodeActivation(f);
    words.set([operationOf(op) + code, ...operands], 6 * i);
    floats.set([alpha, beta], 6 * i + 4);
    if (op === 'cast' && attrs.dtype === 'bool') words[6 * i] = OPERATIONS.indexOf('truth');
  });
  return words;
}

export function map(lowering: Lowering, node: Node): void {
  const [output] = node.outputs;
  const [steps, elements] = [stepsOf(node), product(output.shape)];
  const operands = node.inputs.flatMap((x) => encodeOperand(broadcastView(lowering.view(x), output.shape)));
  const registers = node.inputs.length + steps.length;
  lowering.launch(
    'map',
    {
      ...{ operands, operandCount: node.inputs.length, steps: encodeSteps(steps), stepCount: steps.length },
      ...{ result: lowering.result(output), resultIsBool: Number(output.dtype === 'bool'), elements },
    },
    {
      tasks: Math.ceil(elements / CHUNK),
      cycles: (elements * registers) / 2,
      scratch: 4 * MAX_REGISTERS + registers * REGISTER_BYTES,
    },
  );
}
