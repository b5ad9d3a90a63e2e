/** Tensors as text, laid out as NumPy does it. */
import { isFloat } from './dtype.ts';
import type { NDArray, TensorType } from './ndarray.ts';
import { formatShape, product, span, stridesOf } from './shape.ts';

/** Of a tensor with more elements than this, only the edges of each axis are shown. */
const MAX_ELEMENTS = 1000;
const EDGE = 3;
const LINE_WIDTH = 80;
const GAP = -1;

/** One notation for all the numbers, so that they line up. */
function floatNotation(numbers: readonly number[]): (x: number) => string {
  const sizes = numbers.filter((x) => Number.isFinite(x) && x !== 0).map(Math.abs);
  const [least, greatest] = [
    sizes.reduce((a, b) => Math.min(a, b), Infinity),
    sizes.reduce((a, b) => Math.max(a, b), 0),
  ];
  if (greatest >= 1e8 || least < 1e-4 * Math.min(Math.max(greatest, 1), 10)) return (x) => x.toExponential(4);
  const wanted = least < 0.01 ? 6 : 4;
  const suffices = (decimals: number) => sizes.every((x) => Number(x.toFixed(decimals)) === Number(x.toFixed(wanted)));
  const decimals = span(1, wanted + 1).find(suffices);
  return (x) => x.toFixed(decimals);
}

/** The elements in nested brackets. Lines after the first are indented by `indent`. */
export function formatElements({ dtype, shape, data }: NDArray, indent = 0): string {
  if (!product(shape)) return '[]';
  const strides = stridesOf(shape);
  const shown = shape.map((size) =>
    product(shape) > MAX_ELEMENTS && size > 2 * EDGE
      ? [...span(0, EDGE), GAP, ...span(size - EDGE, size)]
      : span(0, size),
  );
  const places = shown.reduce(
    (starts, list, axis) =>
      starts.flatMap((start) => list.filter((i) => i !== GAP).map((i) => start + i * strides[axis])),
    [0],
  );
  const notation = isFloat(dtype) ? floatNotation(places.map((place) => Number(data[place]))) : undefined;
  const spell = (place: number) =>
    notation?.(Number(data[place])) ?? String(dtype === 'bool' ? Boolean(data[place]) : data[place]);
  const width = places.reduce((widest, place) => Math.max(widest, spell(place).length), 0);

  const block = (axis: number, start: number): string => {
    if (axis === shape.length) return spell(start).padStart(width);
    const parts = shown[axis].map((i) => (i === GAP ? '...' : block(axis + 1, start + i * strides[axis])));
    const margin = ' '.repeat(indent + axis + 1);
    const isRow = axis === shape.length - 1;
    const perLine = isRow ? Math.max(1, Math.floor((LINE_WIDTH - margin.length) / (width + 2))) : 1;
    const lines = span(0, Math.ceil(parts.length / perLine)).map((i) =>
      parts.slice(i * perLine, (i + 1) * perLine).join(', '),
    );
    return `[${lines.join(`,${axis < shape.length - 2 ? '\n\n' : '\n'}${margin}`)}]`;
  };
  return block(0, 0);
}

/** `elements` may say why there are none. */
export const formatLabelled = (kind: string, type: TensorType | undefined, elements: string): string =>
  `${kind}(${type ? `shape=${formatShape(type.shape)}, dtype=${type.dtype}` : 'shape=?'}, value=${elements.includes('\n') ? '\n' : ''}${elements})`;
