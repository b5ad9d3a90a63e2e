/** Rounds a tensor of weights to integers, with a grid for each channel or one for all. */
import { product, type Shape } from '../../runtime/core/shape.ts';
import {
  clamp,
  type Grid,
  gridUnder,
  levelsOf,
  type Range,
  rangeWithZero,
  spanning,
  symmetric,
  throughZero,
} from './grid.ts';

interface Scheme {
  readonly bits: number;
  /** The axis along which each position has its own grid. */
  readonly axis: number | undefined;
  readonly symmetric?: boolean | undefined;
  /** Restores each channel's mean and variance, through the two factors that Lite applies when it loads weights. */
  readonly corrected?: boolean | undefined;
  /** The least scale of each channel. */
  readonly floors?: readonly number[] | undefined;
}

interface Channel extends Grid {
  readonly varCorr?: number;
  readonly meanCorr?: number;
}

export interface Rounded {
  readonly bits: number;
  readonly axis: number | undefined;
  readonly channels: readonly Channel[];
  readonly levels: Int8Array | Int16Array;
  /** What the weights exceed their rounded form by. */
  readonly remainder: Float32Array;
}

export interface Weights {
  readonly values: Float32Array;
  readonly shape: Shape;
}

/** Weights with this share of exact zeros were pruned, and their zeros must stay zeros. */
const PRUNED_SHARE = 0.2;
/** Below 8 bits it pays to clip the extremes. These are the parts of the range that are tried. */
const SHRINKS = [1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2];
/** Lite ignores a larger factor. */
const MAX_VAR_CORR = 10;

/** Calls `visit` for each run of neighbouring elements that belong to one channel. */
function eachRun(shape: Shape, axis: number | undefined, visit: (channel: number, start: number, end: number) => void) {
  const [count, run] = axis === undefined ? [1, product(shape)] : [shape[axis], product(shape.slice(axis + 1))];
  for (let i = 0, runs = product(shape) / run; i < runs; i++) visit(i % count, i * run, (i + 1) * run);
}

function splitChannels({ values, shape }: Weights, axis: number | undefined): Float32Array[] {
  if (axis === undefined) return [values];
  const channels = Array.from({ length: shape[axis] }, () => new Float32Array(values.length / shape[axis]));
  const filled = new Int32Array(channels.length);
  eachRun(shape, axis, (channel, start, end) => {
    for (let i = start; i < end; i++) channels[channel][filled[channel]++] = values[i];
  });
  return channels;
}

const levelOf = (x: number, { scale, zeroPoint }: Grid, levels: Range): number =>
  clamp(Math.floor(x / scale + zeroPoint + 0.5), levels);

function squaredError(values: Float32Array, grid: Grid, levels: Range): number {
  let total = 0;
  for (let i = 0; i < values.length; i++) {
    total += (values[i] - (levelOf(values[i], grid, levels) - grid.zeroPoint) * grid.scale) ** 2;
  }
  return total;
}

function bestGrid(values: Float32Array, bits: number, fit: (range: Range, levels: Range) => Grid): Grid {
  const [[least, greatest], levels] = [rangeWithZero(values), levelsOf(bits)];
  if (bits >= 8) return fit([least, greatest], levels);
  const grids = SHRINKS.map((part) => fit([least * part, greatest * part], levels));
  const errors = grids.map((grid) => squaredError(values, grid, levels));
  return grids[errors.indexOf(Math.min(...errors))];
}

/** The factors that give the levels on `grid` the mean and the variance of the values. */
function withCorrection(values: Float32Array, grid: Grid, levels: Range): Channel {
  const { scale, zeroPoint } = throughZero(grid);
  let [sum, squares, roundedSum, roundedSquares] = [0, 0, 0, 0];
  for (let i = 0; i < values.length; i++) {
    const steps = levelOf(values[i], grid, levels) - zeroPoint;
    sum += values[i];
    squares += values[i] * values[i];
    roundedSum += steps;
    roundedSquares += steps * steps;
  }
  const spread = (total: number, totalSquares: number) => Math.sqrt(totalSquares - total ** 2 / values.length);
  const ratio = spread(sum, squares) / (spread(roundedSum, roundedSquares) * scale);
  const varCorr = ratio > 0 && ratio <= MAX_VAR_CORR ? Math.fround(ratio) : 1;
  return { scale, zeroPoint, varCorr, meanCorr: Math.fround((sum - roundedSum * scale * varCorr) / values.length) };
}

/** Puts the weights onto `grids`. The file will hold `channels`, which are the same unless they are corrected. */
export function roundOnto(
  { values, shape }: Weights,
  { bits, axis }: Scheme,
  grids: readonly Grid[],
  channels: readonly Channel[] = grids,
): Rounded {
  const range = levelsOf(bits);
  const levels = new (bits > 8 ? Int16Array : Int8Array)(values.length);
  const remainder = new Float32Array(values.length);
  eachRun(shape, axis, (channel, start, end) => {
    const { scale, zeroPoint, varCorr = 1, meanCorr = 0 } = channels[channel];
    for (let i = start; i < end; i++) {
      const level = levelOf(values[i], grids[channel], range);
      levels[i] = level;
      remainder[i] = values[i] - ((level - zeroPoint) * scale * varCorr + meanCorr);
    }
  });
  return { bits, axis, channels, levels, remainder };
}

/** A channel of zeros suits any scale. That of its largest neighbour keeps its bias about as exact as theirs. */
function settled(grids: readonly Grid[], parts: readonly Float32Array[], { floors }: Scheme): Grid[] {
  const isBlank = parts.map((part) => part.every((x) => x === 0));
  const largest = grids.reduce((most, { scale }, i) => (isBlank[i] ? most : Math.max(most, scale)), 0) || 1;
  return grids.map(({ scale, zeroPoint }, i) => ({
    scale: Math.max(isBlank[i] ? largest : scale, Math.fround(floors?.[i] ?? 0)),
    zeroPoint: isBlank[i] ? 0 : zeroPoint,
  }));
}

/** The weights without any loss, where they lie on a grid of 8 bits or fewer already. */
export function roundExactly(weights: Weights, scheme: Scheme): Rounded | undefined {
  if (scheme.bits > 8) return undefined;
  const parts = splitChannels(weights, scheme.axis);
  const grids: Grid[] = [];
  for (const part of parts) {
    const grid = gridUnder(part, levelsOf(scheme.bits));
    if (!grid) return undefined;
    grids.push(grid);
  }
  return roundOnto(weights, scheme, settled(grids, parts, scheme));
}

function isPruned({ values }: Weights): boolean {
  let zeros = 0;
  for (let i = 0; i < values.length; i++) if (values[i] === 0) zeros++;
  return zeros >= PRUNED_SHARE * values.length;
}

export function roundWeights(weights: Weights, scheme: Scheme): Rounded {
  const exact = roundExactly(weights, scheme);
  if (exact && !(scheme.symmetric && exact.channels.some(({ zeroPoint }) => zeroPoint))) return exact;
  const parts = splitChannels(weights, scheme.axis);
  const pruned = isPruned(weights);
  // Lite applies corrections only where there are several channels.
  if (scheme.corrected && !pruned && parts.length > 1) {
    const grids = parts.map((part) => bestGrid(part, scheme.bits, spanning));
    const channels = parts.map((part, i) => withCorrection(part, grids[i], levelsOf(scheme.bits)));
    return roundOnto(weights, scheme, grids, channels);
  }
  // Zeros compress best where they are the same level in every channel.
  const isSymmetric = (scheme.symmetric || pruned) && scheme.bits > 1;
  const fit = isSymmetric ? symmetric : (range: Range, levels: Range) => throughZero(spanning(range, levels));
  const grids = parts.map((part) => bestGrid(part, scheme.bits, fit));
  return roundOnto(weights, scheme, settled(grids, parts, scheme));
}
