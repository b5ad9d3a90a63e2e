/** Randomness is a seed and two counters, so that a checkpoint can hold all of it. */
import { OptionError } from '../core/errors.ts';
import { fromNumbers, toNumbers } from '../core/ndarray.ts';
import { seededRandom } from '../core/random.ts';
import { apply } from '../ops/builder.ts';
import { constant, type Dim, ints, literal, type Value } from '../ops/value.ts';
import { scoped } from './eager.ts';
import { Slot } from './slot.ts';

let chosen: number | undefined;
let seed = Math.floor(Math.random() * 2 ** 32);
let hostDraws = 0;

/** The seed and the number of draws. It is state like a parameter, so both modes draw the same numbers. */
const key = Slot.lasting({ dtype: 'uint32', shape: [2] }, () => fromNumbers([seed, 0], 'uint32'));

/** Makes initialisers, random operators and datasets repeat themselves. */
export function setSeed(value: number): void {
  if (!Number.isSafeInteger(value) || value < 0)
    throw new OptionError(`a seed is a whole number from 0 up, not ${value}`);
  chosen = value;
  restoreRandomState([value % 2 ** 32, 0, 0]);
}

/** What `setSeed` was given, if it was called. */
export const getSeed = (): number | undefined => chosen;

/** @internal Float32, uniform in [0, 1), inside `compute`. */
export function uniformValue(shape: readonly Dim[]): Value {
  const current = key.read();
  const drawn = apply('random', [current, ints(shape)], {});
  key.write(current.add(literal([0, 1], 'uint32')));
  return drawn;
}

/** @internal A seed for a stream of numbers in JavaScript. An initialiser takes one when it is made, not when it runs. */
export const nextHostSeed = (): number =>
  Math.floor(seededRandom(seed ^ Math.imul(++hostDraws, 0x632be5ab))() * 2 ** 32);

/** @internal */
export const randomState = (): number[] => [...toNumbers(key.array()), hostDraws];

/** @internal */
export function restoreRandomState([savedSeed, draws, savedHostDraws]: readonly number[]): void {
  [seed, hostDraws] = [savedSeed, savedHostDraws];
  scoped(() => key.write(constant(fromNumbers([seed, draws], 'uint32'))));
}
