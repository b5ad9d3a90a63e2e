/** Kernels that pick elements along one axis. */
import { product } from '../../runtime/core/shape.ts';
import { type View, withAxesLast } from '../../runtime/device/view.ts';
import type { Combine } from '../../runtime/ops/primitives/indexing.ts';
import { coordinatesOf, load, positionOf, read, store, write } from './access.ts';
import { convert, isUnordered, operate } from './arithmetic.ts';
import { type Code, each, type Kernel, wgsl } from './code.ts';
import { registerOf } from './elements.ts';

/** Declares `pick`, an index counted from the front, or else runs `outside`. All 64 bits of an index count. */
function pick(indices: View, index: Code, size: number, outside: Code): Code {
  const wrap = indices.dtype === 'uint64' ? 0 : size;
  return wgsl`
    let given = ${read(indices, index)};
    let whole = ${convert('given', indices.dtype, 'int64')};
    let wrapped = wideAdd(whole, widen(select(0, ${wrap}, i32(whole.y) < 0)));
    if (!unsignedLess(wrapped, widen(${size}))) { ${outside} return; }
    let pick = i32(wrapped.x);`;
}

/** Declares the coordinates of element `i` of a result in which `count` positions have replaced an axis of x. */
function around(x: View, axis: number, count: number): [declaration: Code, elementAt: (place: Code) => Code] {
  const inner = product(x.shape.slice(axis + 1));
  const [outer, place, rest] = coordinatesOf('i', [product(x.shape.slice(0, axis)), count, inner]);
  return [
    wgsl`let outer = ${outer}; let spot = ${place}; let inner = ${rest};`,
    (source) => read(x, wgsl`(outer * ${x.shape[axis]} + ${source}) * ${inner} + inner`),
  ];
}

/** Without `failure`, an index that is out of range gives zeros. */
export function gather(x: View, indices: View, axis: number, result: View, failure?: Code): Kernel {
  const [coordinates, elementAt] = around(x, axis, product(indices.shape));
  return each(product(result.shape), [
    coordinates,
    pick(indices, 'spot', x.shape[axis], failure ?? write(result, 'i', `${registerOf(x.dtype)}()`)),
    write(result, 'i', elementAt('pick')),
  ]);
}

/** The taps of position p are those from `starts[p]` up to `starts[p + 1]`. */
interface Taps {
  readonly starts: View;
  readonly positions: View;
  readonly weights: View;
  readonly most: number;
}

export function blend(x: View, { starts, positions, weights, most }: Taps, axis: number, result: View): Kernel {
  const [coordinates, elementAt] = around(x, axis, result.shape[axis]);
  const body = wgsl`
    ${coordinates}
    var sum = 0.0;
    for (var tap = ${load(starts, 'spot')}; tap < ${load(starts, 'spot + 1')}; tap++) {
      sum += ${load(weights, 'tap')} * ${elementAt(load(positions, 'tap'))};
    }
    ${write(result, 'i', 'sum')}`;
  return each(product(result.shape), body, most);
}

/** The position in x of the element that `pick` names, at an index into `indices`. */
const picked = (x: View, indices: View, axis: number, index: Code): Code =>
  wgsl`${positionOf({ shape: indices.shape, strides: x.strides.with(axis, 0) }, index)} + pick * ${x.strides[axis]}`;

export const gatherElements = (x: View, indices: View, axis: number, result: View, failure: Code): Kernel =>
  each(product(result.shape), [
    pick(indices, 'i', x.shape[axis], failure),
    write(result, 'i', load(x, picked(x, indices, axis, 'i'))),
  ]);

/** Updates can meet only within a line along the axis. One thread takes each line, so they keep their order. */
export function scatterElements(operands: readonly View[], axis: number, combine: Combine, failure: Code): Kernel {
  const [target, indices, updates] = operands.map((view) => withAxesLast(view, [axis]));
  const [last, length] = [target.shape.length - 1, operands[1].shape[axis]];
  const body = wgsl`
    for (var j = i * ${length}; j < (i + 1) * ${length}; j++) {
      ${pick(indices, 'j', target.shape[last], failure)}
      let position = ${picked(target, indices, last, 'j')};
      let old = ${load(target, 'position')};
      let update = ${read(updates, 'j')};
      ${store(target, 'position', combine === 'replace' ? 'update' : operate(combine, target.dtype, 'old', 'update'))}
    }`;
  return each(product(indices.shape.slice(0, -1)), body, length);
}

/** Along the last axis. */
export function cumsum(x: View, result: View, exclusive: boolean): Kernel {
  const length = x.shape[x.shape.length - 1];
  const body = wgsl`
    var sum = ${registerOf(x.dtype)}();
    for (var j = i * ${length}; j < (i + 1) * ${length}; j++) {
      let term = ${read(x, 'j')};
      let next = ${operate('add', x.dtype, 'sum', 'term')};
      ${write(result, 'j', wgsl`select(next, sum, ${Number(exclusive)} != 0)`)}
      sum = next;
    }`;
  return each(product(x.shape) / length, body, length);
}

/** Along the last axis. Each element finds its rank by counting those that come before it. */
export function topK(x: View, values: View, indices: View, largest: boolean): Kernel {
  const [length, k] = [x, values].map(({ shape }) => shape[shape.length - 1]);
  const isBelow = (a: string, b: string) =>
    `(${operate('less', x.dtype, a, b)} != 0u || (${isUnordered(b, x.dtype)} && !${isUnordered(a, x.dtype)}))`;
  const [wins, loses] = largest
    ? [isBelow('own', 'other'), isBelow('other', 'own')]
    : [isBelow('other', 'own'), isBelow('own', 'other')];
  const body = wgsl`
    let row = i / ${length};
    let own = ${read(x, 'i')};
    var rank = 0;
    for (var j = row * ${length}; j < (row + 1) * ${length} && rank < ${k}; j++) {
      let other = ${read(x, 'j')};
      rank += i32(${wins} || (j < i && !${loses}));
    }
    if (rank < ${k}) {
      ${write(values, wgsl`row * ${k} + rank`, 'own')}
      ${write(indices, wgsl`row * ${k} + rank`, wgsl`i % ${length}`)}
    }`;
  return each(product(x.shape), body, length);
}
