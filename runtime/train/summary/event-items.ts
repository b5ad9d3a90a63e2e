/** Tensors and timings as the items of an event. */
import { encode } from 'fast-png';
import type { NDArray } from '../../core/ndarray.ts';
import { product } from '../../core/shape.ts';
import type { Timing } from '../../device/device.ts';
import { type Item, PROFILE_TAG, textItem } from '../../formats/events.ts';
import type { Draft } from '../../formats/protobuf.ts';

export { HEADER, writeEvents } from '../../formats/events.ts';

const BUCKETS = 30;
const MOST_IMAGES = 8;
const LEAST_SIDE = 8;

function rangeOf(data: NDArray['data']): [min: number, max: number] {
  let [min, max] = [Infinity, -Infinity];
  for (let i = 0; i < data.length; i++) {
    const x = Number(data[i]);
    if (!Number.isFinite(x)) continue;
    if (x < min) min = x;
    if (x > max) max = x;
  }
  return min > max ? [0, 0] : [min, max];
}

/** Of the finite elements, in buckets of equal width. */
export function histogramItem(tag: string, { data }: NDArray): Draft<Item> {
  const [min, max] = rangeOf(data);
  const counts = new Array<number>(min < max ? BUCKETS : 1).fill(0);
  const width = (max - min) / counts.length;
  let [count, sum, sumOfSquares] = [0, 0, 0];
  for (let i = 0; i < data.length; i++) {
    const x = Number(data[i]);
    if (!Number.isFinite(x)) continue;
    counts[Math.min(Math.floor((x - min) / width) || 0, counts.length - 1)]++;
    count++;
    sum += x;
    sumOfSquares += x * x;
  }
  const limits = counts.map((_, i) => min + (i + 1) * width);
  return { tag, histogram: { min, max, count, sum, sumOfSquares, limits, counts } };
}

/** The first images of a batch side by side, stretched to the whole range. Nothing for a batch that is not of images. */
export function imageItem(tag: string, { shape, data }: NDArray): Draft<Item> | undefined {
  const isFirst = [1, 3].includes(shape[1]);
  const [channels, height, width] = isFirst ? shape.slice(1) : [shape[3], shape[1], shape[2]];
  if (shape.length !== 4 || !shape[0] || ![1, 3].includes(channels) || Math.min(height, width) < LEAST_SIDE)
    return undefined;
  const [count, size] = [Math.min(shape[0], MOST_IMAGES), product(shape.slice(1))];
  const [min, max] = rangeOf(data.subarray(0, count * size));
  const pixels = Uint8Array.from({ length: count * size }, (_, i) => {
    const [channel, column, y] = [
      i % channels,
      Math.floor(i / channels) % (count * width),
      Math.floor(i / channels / count / width),
    ];
    const place = y * width + (column % width);
    const at =
      Math.floor(column / width) * size + (isFirst ? channel * height * width + place : place * channels + channel);
    return Math.round((255 * (Number(data[at]) - min)) / (max - min || 1));
  });
  const frame = { width: count * width, height, channels };
  return { tag, image: { ...frame, png: encode({ ...frame, data: pixels }) } };
}

export function profileItem(timings: readonly Timing[]): Draft<Item> {
  const totals = new Map<string, [calls: number, milliseconds: number]>();
  for (const { op, duration } of timings) {
    const [calls, milliseconds] = totals.get(op) ?? [0, 0];
    totals.set(op, [calls + 1, milliseconds + duration]);
  }
  const rows = [...totals]
    .sort(([, a], [, b]) => b[1] - a[1])
    .map(([op, [calls, time]]) => `| ${op} | ${calls} | ${time.toFixed(3)} |`);
  return textItem(PROFILE_TAG, ['| operator | calls | ms |', '|---|---|---|', ...rows].join('\n'));
}
