import { sameShape } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import type { Node, NodeOf } from '../../ops/primitives/index.ts';
import type { Value } from '../../ops/value.ts';
import { producer } from '../graph.ts';
import { type Mapped, matching, type Pass, type Survey } from './pass.ts';
import { fitsInside, isWideFloat, matrixSwap, operandsOf, transposed, uniformValue, unscaled } from './patterns.ts';

/** `fill` takes the place of the scores wherever `condition` differs from `shows`. */
interface Hiding {
  readonly condition: Value;
  readonly shows: boolean;
  readonly fill: number;
}

/** One way to read what goes into the softmax. */
interface Masking {
  readonly scores: Value;
  readonly added?: Value;
  readonly causal?: boolean;
  readonly hiddenKeys?: Hiding;
}

/** A score this low has a weight of exactly zero beside any that float32 can still tell from its neighbours. */
const NEGLIGIBLE = -1e9;

function isCausal({ condition, shows, fill }: Hiding, scores: Value): boolean {
  const [rows, columns] = scores.shape.slice(-2);
  const flags = condition.constant?.data as Uint8Array | undefined;
  if (!flags || !sameShape(condition.shape.slice(-2), [rows, columns]) || fill > NEGLIGIBLE) return false;
  for (let start = 0; start < flags.length; start += columns) {
    const [line, row] = [flags.subarray(start, start + columns), (start / columns) % rows];
    if (line.subarray(0, row + 1).includes(Number(!shows)) || line.includes(Number(shows), row + 1)) return false;
  }
  return true;
}

/** MindSpore's Select has operands of one shape, so its mask and its filler come broadcast, or multiplied by ones. */
function unstretched(x: Value): Value {
  const sourceOf = (y: Value) => producer(y, 'broadcast')?.inputs[0];
  const factors = operandsOf(x, x.dtype === 'bool' ? 'and' : 'mul');
  return factors.find(([, ones]) => uniformValue(sourceOf(ones) ?? ones) === 1)?.[0] ?? sourceOf(x) ?? x;
}

/**
 * A `where` also hides scores that are NaN or huge, which adding a mask would not. So it is taken over only where it
 * is causal, or hides the same keys from every query: those keys can be zeroed first.
 */
function whereMaskings(masked: Value): Masking[] {
  const [flags, yes, no] = producer(masked, 'where')?.inputs ?? [];
  if (!flags) return [];
  const shows = Boolean(unstretched(no).constant);
  const [scores, filler] = shows ? [yes, no] : [no, yes];
  const [condition, fill] = [unstretched(flags), uniformValue(unstretched(filler))];
  if (fill === undefined || !(fill < 0) || ![flags, filler].every((x) => fitsInside(x.shape, scores.shape))) return [];
  const hiding = { condition, shows, fill };
  if (isCausal(hiding, scores)) return [{ scores, causal: true }];
  return (condition.shape.at(-2) ?? 1) === 1 ? [{ scores, hiddenKeys: hiding }] : [];
}

function maskingsOf(masked: Value): Masking[] {
  const sums = operandsOf(masked, 'add').filter(([scores, mask]) => fitsInside(mask.shape, scores.shape));
  return [{ scores: masked }, ...sums.map(([scores, added]) => ({ scores, added })), ...whereMaskings(masked)];
}

/** The key with the hidden rows zeroed, and the mask that then gives their scores the value `fill`. */
function hideKeys(key: Value, { condition, shows, fill }: Hiding, mapped: Mapped): [key: Value, mask: Value] {
  const choose = (flags: Value, shown: Value, hidden: Value) =>
    shows ? flags.where(shown, hidden) : flags.where(hidden, shown);
  const perRow = mapped(condition).reshape([...condition.shape.slice(0, -2), condition.shape.at(-1) ?? 1, 1]);
  return [choose(perRow, key, key.like(0)), choose(mapped(condition), key.like(0), key.like(fill))];
}

const isPlainProduct = (node: Node | undefined): node is NodeOf<'matmul'> =>
  node?.op === 'matmul' && node.inputs.length === 2 && !node.attrs.activation;

const swapped = (x: Value, isDue: boolean): Value => (isDue ? transposed(x, matrixSwap(x.rank)) : x);

/** The product of query and key behind some scores, with every factor on the way gathered into one scale. */
function productOf(scores: Value, survey: Survey) {
  const [raw, factor] = unscaled(scores, survey);
  if (!isPlainProduct(raw.node) || !survey.soleUser(raw)) return undefined;
  const [[query, queryFactor], [key, keyFactor]] = raw.node.inputs.map((input) => unscaled(input, survey));
  const scale = factor * queryFactor * keyFactor;
  return scale > 0 && Number.isFinite(Math.fround(scale)) ? { query, key, scale, ...raw.node.attrs } : undefined;
}

/** Finds softmax(scale · query · keyᵀ + mask) · value, where nothing else needs the scores or the weights. */
export const recognizeAttention: Pass = matching(
  ['softmax'],
  ({ inputs: [masked], outputs: [weights], attrs }, survey) => {
    const mix = survey.soleUser(weights);
    if (attrs.log || attrs.axis !== masked.rank - 1 || !isWideFloat(masked) || !survey.soleUser(masked))
      return undefined;
    if (!isPlainProduct(mix) || mix.inputs[0] !== weights || mix.attrs.transposeA) return undefined;
    for (const { scores, added, causal = false, hiddenKeys } of maskingsOf(masked)) {
      const found = productOf(scores, survey);
      if (!found) continue;
      const build = (mapped: Mapped) => {
        const query = swapped(mapped(found.query), found.transposeA);
        const everyKey = swapped(mapped(found.key), !found.transposeB);
        const value = swapped(mapped(mix.inputs[1]), mix.attrs.transposeB);
        const [key, mask] = hiddenKeys ? hideKeys(everyKey, hiddenKeys, mapped) : [everyKey, added && mapped(added)];
        return apply('attention', [query, key, value, ...(mask ? [mask] : [])], { scale: found.scale, causal });
      };
      return { replaces: mix.outputs[0], build };
    }
    return undefined;
  },
);
