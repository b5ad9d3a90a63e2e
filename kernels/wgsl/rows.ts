/** Kernels that sum along rows. Their views have the axes of a row last. */
import { type DType, rangeOf } from '../../runtime/core/dtype.ts';
import { product } from '../../runtime/core/shape.ts';
import type { View } from '../../runtime/device/view.ts';
import type { ReduceKind } from '../../runtime/ops/primitives/reduction.ts';
import { read, scalar, write } from './access.ts';
import { isUnordered, operate } from './arithmetic.ts';
import { type Code, each, type Kernel, LANES, wgsl } from './code.ts';
import { registerOf } from './elements.ts';

/** One thread takes a row of up to this length, and a workgroup shares a longer one. */
const SHORT_ROW = 128;

const COMBINERS = { sum: 'add', mean: 'add', prod: 'mul', max: 'maximum', min: 'minimum' } as const;

function identityOf(kind: ReduceKind, dtype: DType): Code {
  const [least, greatest] = rangeOf(dtype);
  return scalar({ sum: 0, mean: 0, prod: 1, max: least, min: greatest }[kind], dtype);
}

/** In these, `j` counts along the `row`, and `at` is the index of that element. */
interface Row {
  walk(body: Code): Code;
  /** Declares `name` as the reduction of a term. */
  fold(name: string, kind: ReduceKind, term: Code, dtype?: DType): Code;
  /** Runs on one of the row's threads. */
  once(body: Code): Code;
}

function eachRow(count: number, length: number, bodyOf: (row: Row) => Code): Kernel {
  const isShared = length > SHORT_ROW;
  const declarations: Code[] = [];
  let turns = 0;
  const walk: Row['walk'] = (body) => {
    turns += isShared ? length / LANES + LANES : length;
    return wgsl`
      for (var j = ${isShared ? 'lane' : '0'}; j < ${length}; j += ${isShared ? 'LANES' : '1'}) {
        let at = row * ${length} + j;
        ${body}
      }`;
  };
  const fold: Row['fold'] = (name, kind, term, dtype = 'float32') => {
    const add = (value: Code) => wgsl`let term = ${value}; ${name} = ${operate(COMBINERS[kind], dtype, name, 'term')};`;
    if (isShared) declarations.push(`var<workgroup> ${name}Shares: array<${registerOf(dtype)}, LANES>;\n`);
    const share = wgsl`
      ${name}Shares[lane] = ${name};
      workgroupBarrier();
      ${name} = ${name}Shares[0];
      for (var other = 1; other < LANES; other++) { ${add(`${name}Shares[other]`)} }`;
    return wgsl`
      var ${name} = ${identityOf(kind, dtype)};
      ${walk(add(term))}
      ${isShared ? share : ''}
      ${kind === 'mean' ? wgsl`${name} /= f32(${length});` : ''}`;
  };
  const main = bodyOf({ walk, fold, once: (body) => (isShared ? wgsl`if (lane == 0) { ${body} }` : body) });
  if (!isShared) return each(count, ['let row = i;', main], turns);
  return { groups: count, turns, declarations, main: ['let row = group;', main] };
}

/** Reduces each row in `parts` pieces. Sums are divided by `divisor`. */
export function reduce(
  x: View,
  length: number,
  parts: number,
  kind: ReduceKind,
  result: View,
  divisor?: number,
): Kernel {
  const piece = Math.ceil(length / parts);
  const along = wgsl`row % ${parts} * ${piece} + j`;
  const inPiece = wgsl`select(
    ${identityOf(kind, x.dtype)},
    ${read(x, wgsl`row / ${parts} * ${length} + min(${along}, ${length - 1})`)},
    ${along} < ${length})`;
  return eachRow(product(result.shape), piece, ({ fold, once }) => [
    fold('total', kind, parts > 1 ? inPiece : read(x, 'at'), x.dtype),
    once(write(result, 'row', divisor === undefined ? 'total' : wgsl`total / ${scalar(divisor)}`)),
  ]);
}

export function argReduce(x: View, length: number, kind: 'max' | 'min', last: boolean, result: View): Kernel {
  const isBest = `${operate('equal', x.dtype, 'value', 'best')} != 0u || ${isUnordered('value', x.dtype)}`;
  const kernel = eachRow(product(result.shape), length, ({ fold, once }) => [
    fold('best', kind, read(x, 'at'), x.dtype),
    fold(
      'found',
      last ? 'max' : 'min',
      wgsl`select(${last ? -1 : length}, j, isBest(${read(x, 'at')}, best))`,
      'int32',
    ),
    once(write(result, 'row', 'found')),
  ]);
  const type = registerOf(x.dtype);
  const test = `fn isBest(value: ${type}, best: ${type}) -> bool { return ${isBest}; }`;
  return { ...kernel, declarations: [kernel.declarations ?? '', test] };
}

export function softmax(x: View, length: number, log: boolean, result: View): Kernel {
  const shifted = wgsl`${read(x, 'at')} - top`;
  return eachRow(product(x.shape) / length, length, ({ fold, walk }) => [
    fold('top', 'max', read(x, 'at')),
    fold('total', 'sum', wgsl`exponential(${shifted})`),
    walk(write(result, 'at', log ? wgsl`${shifted} - logarithm(total)` : wgsl`exponential(${shifted}) / total`)),
  ]);
}

/** Declares `mean` and `variance`. Two passes lose no digits to a large mean. */
const moments = ({ fold }: Row, x: View): Code => [
  fold('mean', 'mean', read(x, 'at')),
  fold('variance', 'mean', wgsl`(${read(x, 'at')} - mean) * (${read(x, 'at')} - mean)`),
];

const deviation = (epsilon: number): Code => wgsl`let deviation = sqrt(variance + ${scalar(epsilon)});`;

const normal = (x: View): Code => wgsl`((${read(x, 'at')} - mean) / deviation)`;

/** Batch norm has a scale and an offset for each `row`, and keeps its statistics. Layer norm has them for each `j`. */
export function normalize(inputs: readonly View[], length: number, epsilon: number, results: readonly View[]): Kernel {
  const [[x, scale, offset], [y, mean, variance]] = [inputs, results];
  const own = mean ? 'row' : 'j';
  return eachRow(product((mean ?? x).shape) / (mean ? 1 : length), length, (row) => [
    moments(row, x),
    deviation(epsilon),
    row.walk(write(y, 'at', wgsl`${normal(x)} * ${read(scale, own)} + ${read(offset, own)}`)),
    mean ? row.once([write(mean, 'row', 'mean'), write(variance, 'row', 'variance')]) : '',
  ]);
}

/** Writes the gradient of x, given that of its normalised form. It declares the sums `plain` and `along`. */
function throughNormalizing({ fold, walk }: Row, x: View, length: number, slope: Code, factor: Code, dx: View): Code {
  return [
    fold('plain', 'sum', slope),
    fold('along', 'sum', wgsl`${slope} * ${normal(x)}`),
    walk(write(dx, 'at', wgsl`(${slope} - (plain + ${normal(x)} * along) / f32(${length})) * ${factor} / deviation`)),
  ];
}

export function batchNormGrad(inputs: readonly View[], length: number, epsilon: number, results: View[]): Kernel {
  const [[x, dy, scale, mean, variance], [dx, dScale, dOffset]] = [inputs, results];
  return eachRow(scale.shape[0], length, (row) => [
    wgsl`let mean = ${read(mean, 'row')}; let variance = ${read(variance, 'row')};`,
    deviation(epsilon),
    throughNormalizing(row, x, length, read(dy, 'at'), read(scale, 'row'), dx),
    row.once([write(dScale, 'row', 'along'), write(dOffset, 'row', 'plain')]),
  ]);
}

/** `terms` gets what sums to the gradient of the scale. */
export function layerNormGrad([x, dy, scale]: readonly View[], epsilon: number, dx: View, terms: View): Kernel {
  const length = product(scale.shape);
  return eachRow(product(x.shape) / length, length, (row) => [
    moments(row, x),
    deviation(epsilon),
    throughNormalizing(row, x, length, wgsl`${read(dy, 'at')} * ${read(scale, 'j')}`, '1', dx),
    row.walk(write(terms, 'at', wgsl`${read(dy, 'at')} * ${normal(x)}`)),
  ]);
}

/** The dot product of each row of a with that of b. */
export const dots = (a: View, b: View, length: number, result: View): Kernel =>
  eachRow(product(result.shape), length, ({ fold, once }) => [
    fold('total', 'sum', wgsl`${read(a, 'at')} * ${read(b, 'at')}`),
    once(write(result, 'row', 'total')),
  ]);
