/** Kernels that slide a window over dense channels-last tensors. */
import { rangeOf } from '../../runtime/core/dtype.ts';
import { product, type Shape } from '../../runtime/core/shape.ts';
import type { View } from '../../runtime/device/view.ts';
import type { PoolAttrs } from '../../runtime/ops/primitives/spatial.ts';
import { resolvePadding, spatialSizes, type Window } from '../../runtime/ops/primitives/window.ts';
import { coordinatesOf, load, scalar, store } from './access.ts';
import { operate } from './arithmetic.ts';
import { type Code, each, type Kernel, wgsl } from './code.ts';
import { type Epilogue, multiply } from './product.ts';

type Grouped = Window & { readonly groups: number };

const channelsOf = ({ shape }: View): number => shape[shape.length - 1];
const pixelsOf = ({ shape }: View): number => product(shape.slice(0, -1));

/**
 * Each pixel of `narrow` has a window over `wide`. Given a `pixel` and a `cell` of the kernel, both pieces of code
 * declare the pixel that is `linked` to it on the other side, and whether there is one: `isInside`.
 */
function linksOf(narrow: View, wide: View, kernel: Shape, window: Window): { under: Code; over: Code } {
  const [counts, sizes] = [narrow, wide].map(({ shape }) => spatialSizes(shape));
  const pads = resolvePadding(sizes, kernel, window);
  const offsets = coordinatesOf('cell', kernel).map((at, i) => wgsl`(${at} * ${window.dilations[i]} - ${pads[i][0]})`);
  const link = (from: View, to: Shape, move: (place: Code, axis: number) => Code) => {
    const [image, ...places] = coordinatesOf('pixel', from.shape.slice(0, -1));
    const steps = places.map(
      (place, i) => wgsl`{
        ${move(place, i)}
        isInside &= u32(moved) < u32(${to[i]});
        linked = linked * ${to[i]} + moved;
      }`,
    );
    return wgsl`var linked = ${image}; var isInside = true; var isPadded = true; ${steps}`;
  };
  return {
    under: link(
      narrow,
      sizes,
      (place, i) => wgsl`
        let moved = ${place} * ${window.strides[i]} + ${offsets[i]};
        isPadded &= moved < ${sizes[i] + pads[i][1]};`,
    ),
    over: link(
      wide,
      counts,
      (place, i) => wgsl`
        let reach = ${place} - ${offsets[i]};
        let moved = reach / ${window.strides[i]};
        isInside &= moved * ${window.strides[i]} == reach;`,
    ),
  };
}

/** A function's body that gives one element of the patch matrix, which is never stored. */
const patch = (x: View, groups: number, link: Code, pixel: Code, group: Code, tap: string): Code => {
  const depth = channelsOf(x) / groups;
  return wgsl`
    let pixel = ${pixel};
    let cell = ${tap} / ${depth};
    ${link}
    if (!isInside) { return 0; }
    return ${load(x, wgsl`linked * ${channelsOf(x)} + (${group} - cell) * ${depth} + ${tap}`)};`;
};

/** A convolution or its transpose, as one product for each group. */
export function conv(
  x: View,
  weights: View,
  result: View,
  attrs: Grouped,
  transposed: boolean,
  finish: Epilogue,
): Kernel {
  const { groups } = attrs;
  const kernel = spatialSizes(weights.shape);
  const [cells, inputs, columns] = [product(kernel), channelsOf(x) / groups, channelsOf(result) / groups];
  const link = transposed ? linksOf(x, result, kernel, attrs).over : linksOf(result, x, kernel, attrs).under;
  const weight = transposed
    ? wgsl`((batch * ${inputs} + k % ${inputs}) * ${cells} + k / ${inputs}) * ${columns} + column`
    : wgsl`(batch * ${columns} + column) * ${cells * inputs} + k`;
  return multiply({
    ...{ dtype: x.dtype, batches: groups, rows: pixelsOf(result), depth: cells * inputs, columns },
    left: patch(x, groups, link, 'row', 'batch', 'k'),
    right: wgsl`return ${load(weights, weight)};`,
    finish: wgsl`let at = (row * ${groups} + batch) * ${columns} + column; ${finish(result)}`,
  });
}

/** `result` is [slabs, ...weights]: each slab sums over its own share of the pixels. */
export function convFilterGrad(x: View, dy: View, result: View, attrs: Grouped & { kernel: Shape }): Kernel {
  const { groups, kernel } = attrs;
  const [slabs, pixels] = [result.shape[0], pixelsOf(dy)];
  const [rows, depth, columns] = [channelsOf(dy) / groups, Math.ceil(pixels / slabs), product(result.shape.slice(2))];
  const start = wgsl`let place = batch / ${groups} * ${depth} + k; if (place >= ${pixels}) { return 0; }`;
  const group = wgsl`batch % ${groups}`;
  return multiply({
    ...{ dtype: x.dtype, batches: slabs * groups, rows, depth, columns },
    left: wgsl`${start} return ${load(dy, wgsl`(place * ${groups} + ${group}) * ${rows} + row`)};`,
    right: [start, patch(x, groups, linksOf(dy, x, kernel, attrs).under, 'place', group, 'column')],
    finish: store(result, wgsl`(batch * ${rows} + row) * ${columns} + column`, 'sum'),
  });
}

/** A thread for each element of `result`. `visit` runs for each cell, and finds the linked element at `there`. */
function eachWindow(result: View, kernel: Shape, link: Code, start: Code, visit: Code, value: Code): Kernel {
  const channels = channelsOf(result);
  const body = wgsl`
    let pixel = i / ${channels};
    ${start}
    for (var cell = 0; cell < ${product(kernel)}; cell++) {
      ${link}
      let there = i + (linked - pixel) * ${channels};
      ${visit}
    }
    ${store(result, 'i', value)}`;
  return each(product(result.shape), body, product(kernel));
}

const counting = ({ countPadding }: PoolAttrs): Code =>
  wgsl`count += f32(isInside || (isPadded && ${Number(countPadding)} != 0));`;

export function pool(x: View, result: View, attrs: PoolAttrs): Kernel {
  const isMax = attrs.kind === 'max';
  const start = wgsl`var count = 0.0; var total = ${scalar(isMax ? rangeOf(x.dtype)[0] : 0, x.dtype)};`;
  const visit = wgsl`
    ${counting(attrs)}
    if (isInside) {
      let term = ${load(x, 'there')};
      total = ${operate(isMax ? 'maximum' : 'add', x.dtype, 'total', 'term')};
    }`;
  const { under } = linksOf(result, x, attrs.kernel, attrs);
  return eachWindow(result, attrs.kernel, under, start, visit, isMax ? 'total' : 'total / count');
}

/** For each window, the index of its first maximum, or for a mean the number of its cells. */
export function surveyWindows(x: View, survey: View, attrs: PoolAttrs): Kernel {
  const { under } = linksOf(survey, x, attrs.kernel, attrs);
  if (attrs.kind === 'mean')
    return eachWindow(survey, attrs.kernel, under, 'var count = 0.0;', counting(attrs), 'i32(count)');
  const visit = wgsl`if (isInside && (best < 0 || ${load(x, 'there')} > ${load(x, 'best')})) { best = there; }`;
  return eachWindow(survey, attrs.kernel, under, 'var best = -1;', visit, 'best');
}

/** Each element collects from the windows that cover it, so no two threads add to one sum. */
export function poolGrad(dy: View, survey: View, dx: View, attrs: PoolAttrs): Kernel {
  const [slope, found] = [load(dy, 'there'), load(survey, 'there')];
  const share = attrs.kind === 'max' ? wgsl`select(0, ${slope}, ${found} == i)` : wgsl`${slope} / f32(${found})`;
  const { over } = linksOf(dy, dx, attrs.kernel, attrs);
  return eachWindow(dx, attrs.kernel, over, 'var sum = 0.0;', wgsl`if (isInside) { sum += ${share}; }`, 'sum');
}
