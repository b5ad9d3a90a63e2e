/** Reading and writing the elements of views. An index counts in row-major order, and a position through memory. */
import { type DType, itemSize } from '../../runtime/core/dtype.ts';
import { bytesOf, fromNumbers } from '../../runtime/core/ndarray.ts';
import { type Shape, stridesOf } from '../../runtime/core/shape.ts';
import { mergeAxes, type View } from '../../runtime/device/view.ts';
import { type Code, joined, wgsl } from './code.ts';
import { registerOf } from './elements.ts';

/** A number that is passed at run time. WGSL has no way to write an infinity or NaN. */
export function scalar(value: number, dtype: DType = 'float32'): Code {
  const { data } = fromNumbers([value], dtype);
  const words = itemSize(dtype) < 4 ? [Number(data[0])] : [...new Int32Array(bytesOf(data).buffer)];
  return wgsl`bitcast<${registerOf(dtype)}>(${words.length > 1 ? wgsl`vec2i(${joined(words, ', ')})` : words})`;
}

/** The coordinates of an index into `sizes`. */
export const coordinatesOf = (index: Code, sizes: Shape): Code[] =>
  stridesOf(sizes).map((inner, axis) => {
    const quotient = axis < sizes.length - 1 ? wgsl`(${index}) / ${inner}` : wgsl`(${index})`;
    return axis ? wgsl`${quotient} % ${sizes[axis]}` : quotient;
  });

export function positionOf(view: Pick<View, 'shape' | 'strides'>, index: Code): Code {
  const { sizes, strides } = mergeAxes(view.shape, [view.strides]);
  const terms = coordinatesOf(index, sizes).map((coordinate, axis) => wgsl`${coordinate} * ${strides[0][axis]}`);
  return joined(terms, ' + ');
}

/** The word that holds an element, and for a narrow one its first bit and its width. */
function locate(view: View, position: Code): [word: Code, shift: Code, bits: string] {
  const size = itemSize(view.dtype);
  const element = wgsl`(${view.offset / size} + ${position})`;
  if (size >= 4) return [wgsl`${view}[${element}]`, '', ''];
  const [perWord, bits] = [`${4 / size}`, `${8 * size}u`];
  return [wgsl`&${view}[${element} / ${perWord}]`, wgsl`u32(${element} % ${perWord}) * ${bits}`, bits];
}

export function load(view: View, position: Code): Code {
  const [word, shift, bits] = locate(view, position);
  return bits ? wgsl`extractBits(${registerOf(view.dtype)}(atomicLoad(${word})), ${shift}, ${bits})` : word;
}

/** Rounds or wraps the contents of a register to what the dtype can hold. */
export function narrowed(value: Code, dtype: DType): Code {
  if (dtype === 'float16') return wgsl`nearestFloat16(${value})`;
  if (dtype === 'bfloat16') return wgsl`nearestBfloat16(${value})`;
  return itemSize(dtype) < 4 ? wgsl`extractBits(${value}, 0u, ${`${8 * itemSize(dtype)}u`})` : value;
}

export function store(view: View, position: Code, value: Code): Code {
  const [word, shift, bits] = locate(view, position);
  if (!bits) return wgsl`${word} = ${narrowed(value, view.dtype)};`;
  return wgsl`{
    let field = u32(${value});
    let word = ${word};
    let shift = ${shift};
    atomicAnd(word, insertBits(0xffffffffu, 0u, shift, ${bits}));
    atomicOr(word, insertBits(0u, field, shift, ${bits}));
  }`;
}

export const read = (view: View, index: Code): Code => load(view, positionOf(view, index));

export const write = (view: View, index: Code, value: Code): Code => store(view, positionOf(view, index), value);

/** Gives a statement that makes the run fail with this message. */
export type Fail = (message: string) => Code;
