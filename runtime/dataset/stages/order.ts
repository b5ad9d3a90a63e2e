/** Stages that choose, repeat and reorder whole rows. */

import { InputError, OptionError } from '../../core/errors.ts';
import { checkCount, checkNumber } from '../../core/options.ts';
import { seededRandom } from '../../core/random.ts';
import { sum } from '../../core/shape.ts';
import { counting, permutation } from '../samplers.ts';
import { indicesOf, mix, orderSeed, type Pass, type Row, type Stage } from '../stage.ts';
import { dropping, once, taking } from '../streams.ts';
import { type RowFunction, toTruth, toValue } from '../values.ts';

/** A stage with the columns of its input. */
const after = (input: Stage, size: Stage['size'], rows: Stage['rows']): Stage => ({
  depth: input.depth + 1,
  columns: input.columns,
  size,
  rows,
});

const resized = (input: Stage, change: (size: number) => number) => async () => {
  const size = await input.size();
  return size === undefined ? undefined : change(size);
};

export function shuffleStage(input: Stage, bufferSize: number): Stage {
  checkCount('bufferSize', bufferSize, 2);
  async function* shuffled(pass: Pass): AsyncGenerator<Row> {
    const random = seededRandom(mix(orderSeed(pass), input.depth));
    const buffer: Row[] = [];
    function draw(): Row {
      const i = Math.floor(random() * buffer.length);
      const row = buffer[i];
      buffer[i] = buffer[buffer.length - 1];
      buffer.pop();
      return row;
    }
    for await (const row of input.rows(pass, 0)) if (buffer.push(row) === bufferSize) yield draw();
    while (buffer.length) yield draw();
  }
  return after(input, input.size, (pass, skip) => (skip ? dropping(shuffled(pass), skip) : shuffled(pass)));
}

/** Without names, the predicate gets all columns. */
export function filterStage(input: Stage, predicate: RowFunction, names?: string | readonly string[]): Stage {
  if (typeof predicate !== 'function') throw new OptionError('filter takes a function');
  async function* kept(pass: Pass): AsyncGenerator<Row> {
    const columns = await input.columns();
    const indices = indicesOf(names ?? columns, columns);
    for await (const row of input.rows(pass, 0)) {
      if (toTruth(await predicate(...indices.map((i) => toValue(row[i]))))) yield row;
    }
  }
  return after(
    input,
    async () => undefined,
    (pass, skip) => dropping(kept(pass), skip),
  );
}

export function takeStage(input: Stage, count: number): Stage {
  if (count === -1) return input;
  checkCount('count', count);
  const size = resized(input, (all) => Math.min(all, count));
  return after(input, size, (pass, skip) => taking(input.rows(pass, skip), count - skip));
}

export function skipStage(input: Stage, count: number): Stage {
  checkCount('count', count, 0);
  const size = resized(input, (all) => Math.max(all - count, 0));
  return after(input, size, (pass, skip) => input.rows(pass, skip + count));
}

/** One part after another, until `partAt` has no more. Each has its own random numbers. */
async function* chained(partAt: (i: number, wasEmpty: boolean) => Stage | undefined, pass: Pass, skip: number) {
  let left = skip;
  let wasEmpty = false;
  for (let i = 0, part = partAt(0, false); part; part = partAt(++i, wasEmpty)) {
    const size = left ? await part.size() : undefined;
    const jump = Math.min(left, size ?? 0);
    left -= jump;
    wasEmpty = jump === 0;
    if (jump === size) continue;
    for await (const row of part.rows(i ? { ...pass, epoch: mix(pass.epoch, i, part.depth) } : pass, jump)) {
      wasEmpty = false;
      if (left) left--;
      else yield row;
    }
  }
}

export function repeatStage(input: Stage, count: number): Stage {
  const times = count === -1 || count === Infinity ? Infinity : checkCount('count', count);
  const size =
    times === Infinity ? async () => ((await input.size()) === 0 ? 0 : Infinity) : resized(input, (all) => all * times);
  const partAt = (i: number, wasEmpty: boolean) => (i < times && !(wasEmpty && times === Infinity) ? input : undefined);
  return after(input, size, (pass, skip) => chained(partAt, pass, skip));
}

export async function sizesOf(stages: readonly Stage[]): Promise<number[] | undefined> {
  const sizes = await Promise.all(stages.map((stage) => stage.size()));
  return sizes.every((size) => size !== undefined) ? sizes : undefined;
}

export function concatStage(parts: readonly Stage[]): Stage {
  const columns = once(async () => {
    const [first, ...others] = await Promise.all(parts.map((part) => part.columns()));
    const odd = others.find((names) => JSON.stringify(names) !== JSON.stringify(first));
    if (odd) throw new InputError(`cannot concatenate the columns ${first.join(', ')} with ${odd.join(', ')}`);
    return first;
  });
  return {
    depth: Math.max(...parts.map(({ depth }) => depth)) + 1,
    columns,
    size: () => sizesOf(parts).then((sizes) => sizes && sum(sizes)),
    async *rows(pass, skip) {
      await columns();
      yield* chained((i) => parts[i], pass, skip);
    },
  };
}

/** Fractions are rounded; the first part gains what is missing, and the first that can loses what is too much. */
function countsOf(sizes: readonly number[], total: number): number[] {
  if (sizes.every(Number.isInteger) && sum(sizes) === total) return [...sizes];
  if (Math.abs(sum(sizes) - 1) > 1e-5) {
    throw new OptionError(`the sizes ${sizes.join(', ')} add up neither to 1 nor to the ${total} rows`);
  }
  const counts = sizes.map((fraction) => Math.round(fraction * total));
  const excess = sum(counts) - total;
  const spare = counts.findIndex((count) => count > excess);
  counts[Math.max(spare, 0)] -= excess;
  if (counts.some((count) => count <= 0))
    throw new OptionError(`${total} rows are too few to split as ${sizes.join(', ')}`);
  return counts;
}

function subsetStage(input: Stage, positions: () => Promise<Uint32Array>, order: number): Stage {
  async function* kept(pass: Pass): AsyncGenerator<Row> {
    const wanted = new Set(await positions());
    let position = 0;
    for await (const row of input.rows({ ...pass, order }, 0)) {
      if (wanted.delete(position++)) yield row;
      if (!wanted.size) return;
    }
  }
  const size = async () => (await positions()).length;
  return input.subset?.(positions, order) ?? after(input, size, (pass, skip) => dropping(kept(pass), skip));
}

/** A row belongs to the same part in every epoch, however the input shuffles. */
export function splitStages(
  input: Stage,
  sizes: readonly number[],
  { count, randomize, seed }: { count: () => Promise<number>; randomize: boolean; seed: number },
): Stage[] {
  if (!Array.isArray(sizes)) throw new OptionError('split takes a list of sizes, such as [0.8, 0.2]');
  for (const size of sizes) checkNumber('a size', size, Number.MIN_VALUE);
  const parts = once(async () => {
    const total = await count();
    if (total === Infinity) throw new OptionError('an endless dataset cannot be split; repeat the parts instead');
    const positions = randomize ? permutation(total, mix(seed, 1)) : counting(total);
    const counts = countsOf(sizes, total);
    const starts = counts.map((_, i) => sum(counts.slice(0, i)));
    return starts.map((start, i) => positions.slice(start, start + counts[i]).sort());
  });
  return sizes.map((_, i) => subsetStage(input, async () => (await parts())[i], mix(seed)));
}
