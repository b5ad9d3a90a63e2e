/** Seeded changes to a tree of plain values, and to bytes. A seed is never changed in place. */
import { joinBytes, toLittleEndian } from '../../runtime/core/bytes.ts';
import { seededRandom } from '../../runtime/core/random.ts';

/** The choices for one input, which depend on nothing but the seed and the input's number. */
export function diceOf(seed, number) {
  const next = seededRandom(seededRandom(seed)() * 2 ** 32 + seededRandom(number)() * 2 ** 32);
  const below = (limit) => Math.floor(next() * limit);
  return { below, chance: (share) => next() < share, pick: (items) => items[below(items.length)] };
}

const SMALL = [-3, -2, -1, -1, 0, 0, 0, 1, 1, 2, 3, 4, 5, 7, 8, 16, 17];
const EDGES = [6, 7, 8, 15, 16, 24, 29, 30, 31, 32, 53, 62].flatMap((bits) => [2 ** bits - 1, 2 ** bits, -(2 ** bits)]);
const REALS = [0.5, -0.5, -0, 1e-30, 1e30, -1e30, Infinity, -Infinity, Number.NaN];
const TEXTS = ['', ' ', '__proto__', 'constructor', 'toString', 'length', '..', '\0', '\ud800', '😀', '-1', '1e999'];
/** For formats in which any value may have any type. */
const STRANGERS = [null, true, 0, -1, 'x', [], [[]], [null], {}, { toString: 0, valueOf: 0 }, [{ toString: 0 }]];

function changedNumber(value, dice) {
  const near = [value - 1, value + 1, 2 * value, -value];
  return dice.pick(dice.pick([SMALL, SMALL, SMALL, near, near, EDGES, EDGES, REALS]));
}

export function damage(bytes, dice) {
  const [at, length] = [dice.below(bytes.length), dice.pick([1, 1, 2, 4, 4, 8])];
  const spliced = (start, count, part) => joinBytes([bytes.subarray(0, start), part, bytes.subarray(start + count)]);
  const number = () => {
    const value = Math.trunc(changedNumber(bytes[at], dice)) || 0;
    return value < 0 ? toLittleEndian(-value - 1, length).map((byte) => ~byte) : toLittleEndian(value, length);
  };
  const overwrite = () => spliced(at - (at % length), length, number()).subarray(0, bytes.length);
  return dice.pick([
    overwrite,
    overwrite,
    overwrite,
    () => spliced(at, 1, [bytes[at] ^ (1 << dice.below(8))]),
    () => spliced(at, 1, [dice.pick(bytes)]),
    () => spliced(at, dice.pick([length, Infinity]), []),
    () => spliced(at, 0, bytes.subarray(dice.below(bytes.length)).subarray(0, 4 * length)),
  ])();
}

function changedList(list, dice) {
  const [i, j] = [dice.below(list.length), dice.below(list.length)];
  if (!list.length) return [dice.pick(SMALL)];
  return dice.pick([
    () => list.toSpliced(i, 1),
    () => list.toSpliced(i, 0, list[j]),
    () => list.with(i, list[j]).with(j, list[i]),
    () => list.slice(0, i),
    () => [...list, ...Array(dice.pick([1, 2, 17, 70])).fill(list[i])],
  ])();
}

function changedText(text, dice) {
  const at = dice.below(text.length);
  return dice.pick([
    () => dice.pick(TEXTS),
    () => text.slice(0, at) + dice.pick([...TEXTS, ...text]) + text.slice(at + dice.below(3)),
    () => text.replace(/\d+/g, (digits) => (dice.chance(0.5) ? changedNumber(Number(digits), dice) : digits)),
  ])();
}

function changed(value, dice) {
  if (typeof value === 'number') return changedNumber(value, dice);
  if (typeof value === 'bigint') return BigInt(changedNumber(Number(value), dice));
  if (typeof value === 'string') return changedText(value, dice);
  if (typeof value === 'boolean') return !value;
  if (value instanceof Uint8Array) return damage(value, dice);
  if (Array.isArray(value)) return changedList(value, dice);
  if (!value) return dice.pick(SMALL);
  const { [dice.pick(Object.keys(value))]: dropped, ...rest } = value;
  return dice.chance(0.8) ? rest : { ...rest, [dice.pick(TEXTS)]: dropped };
}

const isBranch = (value) => typeof value === 'object' && value && !ArrayBuffer.isView(value);
const isBlank = (value) => value === undefined || value?.length === 0;

/** How often a place that is drawn is changed. A broken name only ends the reading, but a number reaches the kernels. */
function appealOf({ value, role }) {
  if (isBlank(value)) return 0.05;
  if (typeof value === 'number' || typeof value === 'bigint') return value || role.endsWith('[]') ? 1 : 0.4;
  return value instanceof Uint8Array ? 1 : 0.25;
}

/** Every place in a tree. Its role is the name of its field, with a mark for each list that it lies in. */
function placesIn(value, path = [], role = '', places = []) {
  places.push({ path, role, value });
  for (const [key, child] of isBranch(value) ? Object.entries(value) : []) {
    placesIn(child, [...path, key], Array.isArray(value) ? `${role}[]` : key, places);
  }
  return places;
}

/** An earlier change may have taken the place away. */
function updated(tree, [key, ...rest], change) {
  if (key === undefined) return change(tree);
  if (!isBranch(tree)) return tree;
  return Object.assign(Array.isArray(tree) ? [...tree] : { ...tree }, { [key]: updated(tree[key], rest, change) });
}

/** Gives a function that changes one of the trees. A value may also give way to one that has its role in any tree. */
export function mutator(trees, { isUntyped = false, repair = (value) => value } = {}) {
  const placesOf = new Map(trees.map((tree) => [tree, placesIn(tree)]));
  const donors = new Map();
  for (const { role, value } of [...placesOf.values()].flat()) {
    if (!isBlank(value)) donors.get(role)?.push(value) ?? donors.set(role, [value]);
  }
  function mutateOnce(tree, places, dice) {
    const place = dice.pick(places);
    if (!dice.chance(appealOf(place))) return mutateOnce(tree, places, dice);
    const replacement = (value) => {
      if (isUntyped && dice.chance(0.25)) return dice.pick(STRANGERS);
      if (!dice.chance(isBlank(value) ? 0.8 : typeof value === 'string' ? 0.6 : 0.2)) return changed(value, dice);
      const kin = () => places.filter(({ role }) => role === place.role).map((other) => other.value);
      return dice.pick(dice.chance(0.3) ? kin() : (donors.get(place.role) ?? kin()));
    };
    let result = updated(tree, place.path, replacement);
    // The owner of a field, or of the list in that field, may have other fields that must agree with it.
    if (dice.chance(0.8)) for (const up of [-1, -2]) result = updated(result, place.path.slice(0, up), repair);
    return result;
  }
  return (seed, dice) => {
    let tree = seed;
    for (let left = dice.pick([1, 1, 1, 2, 2, 3, 5]); left; left--) tree = mutateOnce(tree, placesOf.get(seed), dice);
    return tree;
  };
}
