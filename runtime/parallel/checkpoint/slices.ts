/** Between a whole tensor and the slices that a strategy gives its ranks. */
import { type Box, cutOut, runsOf } from '../../core/box.ts';
import { arrayType } from '../../core/dtype.ts';
import { InputError, ShapeError, UnsupportedError } from '../../core/errors.ts';
import { bytesOf, formatType, type NDArray } from '../../core/ndarray.ts';
import { product, type Shape, span } from '../../core/shape.ts';
import type { ParameterLayout } from '../../formats/checkpoint/strategy.ts';
import { checkDivides } from '../../tensor/strategy.ts';
import { boxOf, countsOf } from '../layout.ts';

/** Into how many parts the optimiser's sharding cuts each slice. */
function shardsOf(layout: ParameterLayout): number {
  const { deviceMatrix, optWeightShardSize: size = 0, paramSplitShape, field } = layout;
  if (paramSplitShape?.length || field) throw new UnsupportedError('uneven and field-wise cuts are not supported');
  return size < 0 ? product(deviceMatrix) / product(countsOf(layout)) : size || 1;
}

const cutsOf = (layout: ParameterLayout): number[] =>
  countsOf(layout).map((count, axis) => (axis ? count : count * shardsOf(layout)));

/** Which of the ranks that would hold one slice this is. */
function repeatIndex({ deviceMatrix, tensorMap }: ParameterLayout, position: number): number {
  return deviceMatrix.reduce((index, size, axis) => {
    const coordinate = Math.floor(position / product(deviceMatrix.slice(axis + 1))) % size;
    return tensorMap.includes(deviceMatrix.length - 1 - axis) ? index : index * size + coordinate;
  }, 0);
}

function boxAt(layout: ParameterLayout, whole: Shape, rank: number): Box {
  checkDivides(cutsOf(layout), whole);
  const [box, shards] = [boxOf(layout, whole, rank), shardsOf(layout)];
  if (shards === 1) return box;
  const rows = box.shape[0] / shards;
  const start = box.starts[0] + rows * (repeatIndex(layout, rank) % shards);
  return { starts: box.starts.with(0, start), shape: box.shape.with(0, rows) };
}

const isUncut = (layout: ParameterLayout): boolean => product(cutsOf(layout)) === 1;

export const sliceFor = (whole: NDArray, layout: ParameterLayout, rank: number): NDArray =>
  isUncut(layout) ? whole : cutOut(whole, boxAt(layout, whole.shape, rank));

function areEqual(a: NDArray, b: NDArray): boolean {
  const theirs = bytesOf(b.data);
  return bytesOf(a.data).every((byte, i) => byte === theirs[i]);
}

/** The slices are those of consecutive ranks. Ranks that the layout gives one slice must really agree. */
export function mergeSlices(slices: readonly NDArray[], given?: ParameterLayout): NDArray {
  const [{ dtype, shape: part }] = slices;
  const odd = slices.find((slice) => formatType(slice) !== formatType(slices[0]));
  if (odd) throw new ShapeError(`one slice is ${formatType(slices[0])}, and another ${formatType(odd)}`);
  const layout = given && !isUncut(given) ? given : { deviceMatrix: [1], tensorMap: part.map(() => -1) };
  const [cuts, ranks] = [cutsOf(layout), product(layout.deviceMatrix)];
  if (cuts.length !== part.length)
    throw new ShapeError(`its layout has ${cuts.length} axes, and its slices are ${formatType(slices[0])}`);
  if (slices.length % ranks)
    throw new InputError(`its layout is for ${ranks} ranks, and there are ${slices.length} slices`);

  const shape = part.map((size, axis) => size * cuts[axis]);
  const boxes = span(0, slices.length).map((rank) => boxAt(layout, shape, rank));
  const firsts = new Map<string, number>();
  for (const [rank, { starts }] of boxes.entries()) {
    const first = firsts.get(`${starts}`) ?? rank;
    firsts.set(`${starts}`, first);
    if (first === rank || areEqual(slices[first], slices[rank])) continue;
    const claim = given ? 'its layout gives them the same part' : 'it has no layout';
    throw new InputError(
      `the copies of ranks ${first} and ${rank} differ, although ${claim}; give a layout that says how it is cut`,
    );
  }
  if (product(cuts) === 1) return slices[0];
  if (product(shape) && firsts.size < product(cuts))
    throw new InputError(`its layout cuts it in ${product(cuts)}, but gives out only ${firsts.size} parts`);
  const data = new (arrayType(dtype))(product(shape));
  for (const rank of firsts.values()) {
    for (const [to, from, length] of runsOf(shape, boxes[rank]))
      data.set(slices[rank].data.subarray(from, from + length) as never, to);
  }
  return { dtype, shape, data };
}
