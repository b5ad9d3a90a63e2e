/** The one matrix product behind matmul, attention and the convolutions, which differ in how they fetch and store. */
import type { DType } from '../../runtime/core/dtype.ts';
import { product, span } from '../../runtime/core/shape.ts';
import { broadcastView, type View } from '../../runtime/device/view.ts';
import type { Activation } from '../../runtime/ops/primitives/elementwise.ts';
import { coordinatesOf, load, narrowed, positionOf, read, write } from './access.ts';
import { activate, lacks } from './arithmetic.ts';
import { type Code, each, type Kernel, wgsl } from './code.ts';
import { registerOf } from './elements.ts';

interface Product {
  readonly dtype: DType;
  readonly batches: number;
  readonly rows: number;
  readonly depth: number;
  readonly columns: number;
  /** The body of a function of `batch`, `row` and `k`. */
  readonly left: Code;
  /** The body of a function of `batch`, `k` and `column`. */
  readonly right: Code;
  /** Stores the `sum` of a `batch`, `row` and `column`. */
  readonly finish: Code;
}

/** A workgroup is 8 × 8 threads with 4 × 4 sums each, and takes 8 steps of the depth at a time. */
const [SIDE, TILE] = [8, 32];

/** Where a matrix has fewer rows or columns than this, a tile would be mostly padding. */
const THINNEST = 5;

function tiled({ batches, rows, depth, columns }: Product): Kernel {
  const grid = [batches, Math.ceil(rows / TILE), Math.ceil(columns / TILE)];
  const [batch, down, across] = coordinatesOf('group', grid);
  const accumulate = (step: number) => `sums += outer(lefts[${step}][y], rights[${step}][x]);\n`;
  return {
    groups: product(grid),
    turns: (6 * depth) / SIDE + TILE,
    declarations: `
      var<workgroup> lefts: array<array<vec4f, 8>, 8>;
      var<workgroup> rights: array<array<vec4f, 8>, 8>;
      fn outer(a: vec4f, b: vec4f) -> mat4x4f { return mat4x4f(a.x * b, a.y * b, a.z * b, a.w * b); }`,
    main: wgsl`
      let batch = ${batch};
      let x = lane % 8;
      let y = lane / 8;
      let top = ${down} * 32 + 4 * y;
      let edge = ${across} * 32;
      var sums = mat4x4f();
      for (var start = 0; start < ${depth}; start += 8) {
        let k = start + x;
        var a = vec4f();
        var b = vec4f();
        // Rows and columns beyond the matrix repeat its last ones, and their sums are dropped.
        if (k < ${depth}) {
          for (var i = 0; i < 4; i++) {
            a[i] = left(batch, min(top + i, ${rows - 1}), k);
            b[i] = right(batch, k, min(edge + 4 * y + i, ${columns - 1}));
          }
        }
        lefts[x][y] = a;
        rights[x][y] = b;
        workgroupBarrier();
        ${span(0, SIDE).map(accumulate)}
        workgroupBarrier();
      }
      for (var cell = 0; cell < 16; cell++) {
        let row = top + cell / 4;
        let column = edge + 4 * x + cell % 4;
        if (row < ${rows} && column < ${columns}) { finish(batch, row, column, sums[cell / 4][cell % 4]); }
      }`,
  };
}

/** A thread for each sum. Neighbours take neighbouring batches, which in a depthwise convolution are the channels. */
function direct({ dtype, batches, rows, depth, columns }: Product): Kernel {
  const [row, batch, column] = coordinatesOf('i', [rows, batches, columns]);
  const body = wgsl`
    let row = ${row};
    let batch = ${batch};
    let column = ${column};
    var sum = ${registerOf(dtype)}();
    for (var k = 0; k < ${depth}; k++) { sum += left(batch, row, k) * right(batch, k, column); }
    finish(batch, row, column, sum);`;
  return each(rows * batches * columns, body, depth);
}

/** A thread that sums alone is kept from running for long. */
const DEEPEST_DIRECT = 8192;

export function multiply(spec: Product): Kernel {
  const type = registerOf(spec.dtype);
  if (type === 'vec2u') lacks('product', spec.dtype);
  const isThin = Math.min(spec.rows, spec.columns) < THINNEST && spec.depth <= DEEPEST_DIRECT;
  const kernel = type === 'f32' && !isThin ? tiled(spec) : direct(spec);
  const declarations = wgsl`
    ${kernel.declarations ?? ''}
    fn left(batch: i32, row: i32, k: i32) -> ${type} { ${spec.left} }
    fn right(batch: i32, k: i32, column: i32) -> ${type} { ${spec.right} }
    fn finish(batch: i32, row: i32, column: i32, sum: ${type}) { ${spec.finish} }`;
  return { ...kernel, declarations };
}

/** What becomes of the `sum` that belongs at index `at` of a result. */
export type Epilogue = (result: View) => Code;

/** activation(sum + bias + residual) */
export const epilogue =
  (addends: readonly View[] = [], activation?: Activation): Epilogue =>
  (result) => {
    const total = ['sum', addends.map((addend) => [' + ', read(broadcastView(addend, result.shape), 'at')])];
    return wgsl`
      let total = ${registerOf(result.dtype) === 'f32' ? total : narrowed(total, result.dtype)};
      ${write(result, 'at', activate('total', result.dtype, activation))}`;
  };

/** a [..., rows, depth] times b [..., depth, columns], with any strides. */
export function matmul(a: View, b: View, result: View, finish: Epilogue = epilogue()): Kernel {
  const [batch, [rows, columns]] = [result.shape.slice(0, -2), result.shape.slice(-2)];
  const fetch = (x: View, down: string, across: string) => {
    const { strides } = broadcastView(x, [...batch, ...x.shape.slice(-2)]);
    const start = positionOf({ shape: batch, strides }, 'batch');
    const [downStride, acrossStride] = strides.slice(-2);
    return wgsl`return ${load(x, wgsl`${start} + ${down} * ${downStride} + ${across} * ${acrossStride}`)};`;
  };
  return multiply({
    ...{ dtype: a.dtype, batches: product(batch), rows, depth: a.shape[a.shape.length - 1], columns },
    left: fetch(a, 'row', 'k'),
    right: fetch(b, 'k', 'column'),
    finish: wgsl`let at = (batch * ${rows} + row) * ${columns} + column; ${finish(result)}`,
  });
}
