/**
 * Operators that are spelt out step by step, and functions that are inlined, can pass the limit on nodes. Building up to
 * it takes seconds. So a rehearsal comes first, which builds a sample of the steps and calls, and only counts the others.
 */
import { checkLimit } from '../core/limits.ts';
import { formatType } from '../core/ndarray.ts';
import { nextNodeId, tracing } from '../graph/trace.ts';
import type { Value } from '../ops/value.ts';
import type { Watch } from './reader.ts';

class Rehearsal {
  readonly #firstId = nextNodeId();
  readonly calls = new Map<string, { readonly nodes: number; readonly result: unknown }>();
  skipped = 0;

  get nodes(): number {
    return nextNodeId() - this.#firstId + this.skipped;
  }

  skip(nodes: number): void {
    this.skipped += nodes;
    checkLimit('nodes', this.nodes, 'once it is spelt out, the graph has too many nodes');
  }
}

let current: Rehearsal | undefined;

/** What `build` gives, if it skips nothing. */
function rehearse<T>(build: () => T): T | undefined {
  const [outer, rehearsal] = [current, new Rehearsal()];
  current = rehearsal;
  try {
    const result = build();
    if (!rehearsal.skipped) return result;
    // The code around a step may have caught the refusal.
    rehearsal.skip(0);
    return undefined;
  } finally {
    current = outer;
  }
}

/** Builds a whole graph. Most have nothing to skip, and are built only once. */
export function rehearsed<T>(build: (watch?: Watch) => T, watch: Watch | undefined): T {
  const whole = rehearse(build);
  return whole && !watch ? whole : build(watch);
}

/** `build(count)`, whose steps each take as many nodes. A rehearsal goes on with what `build(sampled)` gives. */
export function inSteps<T>(count: number, build: (steps: number) => T, sampled = 1): T {
  const rehearsal = current;
  if (count <= sampled) return build(count);
  if (!rehearsal) {
    // Under a tracer of its own, the sample counts for nothing afterwards.
    rehearse(() => tracing(() => inSteps(count, build, sampled)));
    return build(count);
  }
  const before = rehearsal.nodes;
  const sample = build(sampled);
  rehearsal.skip(Math.max(1, Math.floor((rehearsal.nodes - before) * (count / sampled - 1))));
  return sample;
}

/** Smaller calls are built, since skipping one means building the graph a second time. */
const LEAST_SKIPPED = 256;
const MOST_SPELT = 64;

/** All about a value that can decide which nodes are built from it. */
export function spellOperand({ type, constant, tracked }: Value): string {
  const elements = constant && constant.data.length > MOST_SPELT ? 'weights' : (constant?.data ?? tracked);
  return `${type && formatType(type)} ${elements}`;
}

/** Builds a call. A rehearsal goes on with the result of an earlier one that had the same key. */
export function inlined<T>(keyOf: () => string | undefined, build: () => T): T {
  const rehearsal = current;
  const key = rehearsal && keyOf();
  if (!key) return build();
  const earlier = rehearsal.calls.get(key);
  if (earlier) {
    rehearsal.skip(earlier.nodes);
    return earlier.result as T;
  }
  const before = rehearsal.nodes;
  const result = build();
  const nodes = rehearsal.nodes - before;
  if (nodes >= LEAST_SKIPPED) rehearsal.calls.set(key, { nodes, result });
  return result;
}
