import { expPlus } from './math';
import { exponentiate, rowMaximum, scaleRow } from './softmax';
import { multiply, PANEL_BYTES, PRODUCT_BYTES, Product, plainProduct } from './tile';
import { fillVectors, madd, mul, splat } from './vector';

/** A block of scores is 16 KiB, so it stays in the first-level cache between the two products. */
const BLOCK_QUERIES = 16;
const BLOCK_KEYS = 256;
const SCORE_STRIDE = 4 * BLOCK_KEYS + 64;

@unmanaged
class AttentionArgs {
  query!: usize;
  queries!: i32;
  queryStride!: i32;
  depth!: i32;
  /** Packed panels: the transposed keys, and the values. */
  key!: usize;
  keys!: i32;
  value!: usize;
  valueBytes!: i32;
  /** Null, or rows of one float32 for each key. */
  mask!: usize;
  maskStride!: i32;
  result!: usize;
  resultStride!: i32;
  /** For each head, the offsets of its query, key, value, mask and result. */
  heads!: usize;
  scale!: f32;
  isCausal!: i32;
  /** Null, or where to read how many keys come before that of the first query. */
  past!: usize;
  zeros!: usize;
}

const RUN = PRODUCT_BYTES;
const QUERY_OFFSETS = RUN + 64;
const SCORE_OFFSETS = QUERY_OFFSETS + 4 * BLOCK_QUERIES;
const MAXIMA = SCORE_OFFSETS + 4 * BLOCK_QUERIES;
const TOTALS = MAXIMA + 4 * BLOCK_QUERIES;
const SCORES = TOTALS + 4 * BLOCK_QUERIES;

/** Scales and masks one row of scores, in scratch memory, where whole vectors may be stored. */
export function adjustScores(scores: usize, bytes: i32, scale: f32, mask: usize): void {
  const scales = splat(scale);
  if (mask)
    for (let i = 0; i < bytes; i += 16)
      v128.store(scores + i, madd(v128.load(scores + i), scales, v128.load(mask + i)));
  else for (let i = 0; i < bytes; i += 16) v128.store(scores + i, mul(v128.load(scores + i), scales));
}

/**
 * The online softmax: turns a row of scores into weights relative to the greatest score so far.
 * Gives the factor by which what was summed under the earlier maximum shrinks.
 */
function weigh(scratch: usize, row: i32, bytes: i32): f32 {
  const scores = scratch + SCORES + row * SCORE_STRIDE;
  const state = scratch + 4 * row;
  const before = load<f32>(state, MAXIMA);
  const best = rowMaximum(scores, bytes, before);
  const shrink = f32x4.extract_lane(expPlus(splat(before - best), 0), 0);
  store<f32>(state, best, MAXIMA);
  store<f32>(state, load<f32>(state, TOTALS) * shrink + exponentiate(scores, scores, bytes, best), TOTALS);
  return shrink;
}

function attendBlock(args: AttentionArgs, head: usize, firstQuery: i32, scratch: usize): void {
  const product = changetype<Product>(scratch);
  const rows = min(BLOCK_QUERIES, args.queries - firstQuery);
  const position = firstQuery + (args.past ? load<i32>(args.past) : 0);
  const keys = args.isCausal ? min(args.keys, position + rows) : args.keys;
  const result = args.result + load<i32>(head, 16) + firstQuery * args.resultStride;
  product.rows = rows;
  // The least finite number, not -Infinity, so that a block with every key masked has weights of zero and not NaN.
  fillVectors(scratch + MAXIMA, splat(-f32.MAX_VALUE), 4 * BLOCK_QUERIES);
  fillVectors(scratch + TOTALS, splat(0), 4 * BLOCK_QUERIES);

  for (let firstKey = 0; firstKey < keys; firstKey += BLOCK_KEYS) {
    const bytes = 4 * min(BLOCK_KEYS, keys - firstKey);
    store<i32>(scratch, args.depth, RUN + 4);
    product.left = args.query + load<i32>(head) + firstQuery * args.queryStride;
    product.rowOffsets = scratch + QUERY_OFFSETS;
    product.panels = args.key + load<i32>(head, 4) + 4 * firstKey * args.depth;
    product.panelStride = args.depth * PANEL_BYTES;
    product.width = (bytes + PANEL_BYTES - 1) & -PANEL_BYTES;
    product.result = scratch + SCORES;
    product.resultStride = SCORE_STRIDE;
    product.start = args.zeros;
    product.startStride = 0;
    multiply(product);

    for (let row = 0; row < rows; row++) {
      const scores = scratch + SCORES + row * SCORE_STRIDE;
      const mask = args.mask + load<i32>(head, 12) + (firstQuery + row) * args.maskStride + 4 * firstKey;
      adjustScores(scores, bytes, args.scale, args.mask ? mask : 0);
      const visible = args.isCausal ? max(0, 4 * (position + row + 1 - firstKey)) : bytes;
      fillVectors(scores + visible, splat(-Infinity), bytes - visible);
      const shrink = weigh(scratch, row, bytes);
      const sums = result + row * args.resultStride;
      if (firstKey) scaleRow(sums, sums, args.valueBytes, shrink);
    }

    store<i32>(scratch, bytes >> 2, RUN + 4);
    product.left = scratch + SCORES;
    product.rowOffsets = scratch + SCORE_OFFSETS;
    product.panels = args.value + load<i32>(head, 8) + firstKey * PANEL_BYTES;
    product.panelStride = args.keys * PANEL_BYTES;
    product.width = args.valueBytes;
    product.result = result;
    product.resultStride = args.resultStride;
    product.start = firstKey ? result : args.zeros;
    product.startStride = firstKey ? args.resultStride : 0;
    multiply(product);
  }
  for (let row = 0; row < rows; row++) {
    const sums = result + row * args.resultStride;
    scaleRow(sums, sums, args.valueBytes, 1 / load<f32>(scratch + 4 * row, TOTALS));
  }
}

/** A task is a block of queries of one head. The scores never exist beyond a block, so memory is linear in the length. */
export function attention(args: AttentionArgs, begin: i32, end: i32, scratch: usize): void {
  plainProduct(scratch);
  for (let row = 0; row < BLOCK_QUERIES; row++) {
    store<i32>(scratch + 4 * row, row * args.queryStride, QUERY_OFFSETS);
    store<i32>(scratch + 4 * row, row * SCORE_STRIDE, SCORE_OFFSETS);
  }
  const blocks = (args.queries + BLOCK_QUERIES - 1) / BLOCK_QUERIES;
  for (let task = begin; task < end; task++) {
    attendBlock(args, args.heads + 20 * (task / blocks), (task % blocks) * BLOCK_QUERIES, scratch);
  }
}
