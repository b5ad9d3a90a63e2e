import { type DType, isInteger } from '../../runtime/core/dtype.ts';
import { product } from '../../runtime/core/shape.ts';
import { broadcastView, type View } from '../../runtime/device/view.ts';
import type { Step } from '../../runtime/ops/primitives/elementwise.ts';
import { type Fail, narrowed, read, write } from './access.ts';
import { activate, convert, operate } from './arithmetic.ts';
import { type Code, each, type Kernel, wgsl } from './code.ts';

const COMPARISONS = ['equal', 'notEqual', 'less', 'lessEqual'];

/** `dtype` is that of the last operand. */
function evaluate(step: Step, dtype: DType): [value: Code, dtype: DType] {
  const [a, b, c] = step.operands.map((slot) => `v${slot}`);
  if (step.op === 'cast') return [convert(a, dtype, step.attrs.dtype), step.attrs.dtype];
  if (step.op === 'activation') return [activate(a, dtype, step.attrs), dtype];
  if (step.op === 'where') return [`select(${c}, ${b}, ${a} != 0u)`, dtype];
  return [operate(step.op, dtype, a, b), COMPARISONS.includes(step.op) ? 'bool' : dtype];
}

/** Any number of elementwise steps in one pass. With none, it is a copy. */
export function chain(inputs: readonly View[], steps: readonly Step[], result: View, fail: Fail): Kernel {
  const dtypes = inputs.map(({ dtype }) => dtype);
  const lines = inputs.map((x, slot) => wgsl`let ${`v${slot}`} = ${read(broadcastView(x, result.shape), 'i')};\n`);
  for (const step of steps) {
    const last = step.operands[step.operands.length - 1];
    const [value, dtype] = evaluate(step, dtypes[last]);
    if (isInteger(dtype) && (step.op === 'div' || step.op === 'rem')) {
      lines.push(wgsl`if (${`v${last}`} == 0) { ${fail('an integer is divided by zero')} }\n`);
    }
    lines.push(wgsl`let ${`v${dtypes.push(dtype) - 1}`} = ${narrowed(value, dtype)};\n`);
  }
  return each(product(result.shape), [lines, write(result, 'i', `v${dtypes.length - 1}`)]);
}

/** The hash of the primitive `random`. */
export const random = (key: View, result: View): Kernel =>
  each(
    product(result.shape),
    wgsl`
      let seed = ${read(key, '0')};
      let first = scramble(scramble(seed) + ${read(key, '1')});
      let second = scramble((first ^ seed) + 0x9e3779b9u);
      ${write(result, 'i', 'f32(scramble(scramble(u32(i) + first) ^ second) >> 8u) * 0x1p-24f')}`,
  );
