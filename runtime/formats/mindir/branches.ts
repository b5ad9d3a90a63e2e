/**
 * Turns a choice between functions into the `call` primitive. Choices that are built alike share their bodies, which
 * is what closes a loop. What each one returns is found by tracing its branches until no type changes any more.
 */
import { FormatError, UnsupportedError } from '../../core/errors.ts';
import { span } from '../../core/shape.ts';
import { tracing } from '../../graph/trace.ts';
import { applyAll } from '../../ops/builder.ts';
import { joinTypes, spellTypes, type Types } from '../../ops/composites/control.ts';
import type { Body } from '../../ops/primitives/control.ts';
import { Value } from '../../ops/value.ts';
import { type Flattened, flattenItem, type Item, partsOf, spellItem, term, valuesIn } from './items.ts';

/** What running a chosen option means. It depends on nothing but its arguments. */
type Enter = (option: Item, args: Item) => Item;

interface Fork {
  readonly branches: readonly ((values: readonly Value[]) => Item)[];
  readonly bodies: readonly Body[];
  /** Those whose branches hold this one, and so must be traced again when its results change. */
  readonly callers: Set<Fork>;
  /** Covers the arguments of every use so far. */
  argumentTypes: Types | undefined;
  result: { readonly form: string; readonly types: Types; readonly refill: Flattened['refill'] } | undefined;
  holdsForks: boolean;
}

/** Abandons a branch that leads to a fork whose results are not known yet. */
const UNRESOLVED = Symbol('unresolved');

/** More than this means that a recursion builds ever new tuples or functions. */
const MAX_FORKS = 20_000;

const widen = (known: Types | undefined, values: readonly Value[]): Types =>
  values.map(({ type }, i) => (known ? joinTypes(known[i], type) : type));

export class Forks {
  readonly #forks = new Map<string, Fork>();
  readonly #stale = new Set<Fork>();
  #studied: Fork | undefined;
  readonly #enter: Enter;
  /** Weights stay constants inside the bodies, so that they are packed once. Other values become arguments. */
  readonly #weightIds: ReadonlyMap<Value, number>;

  constructor(enter: Enter, weights: Iterable<Value>) {
    this.#enter = enter;
    this.#weightIds = new Map([...weights].map((weight, id) => [weight, id]));
  }

  /** Enters one of the options, as the selector decides at run time. */
  choose(selector: Value, options: readonly Item[], args: Item): Item {
    const whole = term('tuple', [args, ...options]);
    const { values, refill } = flattenItem(whole, (value) => !this.#weightIds.has(value));
    const key = spellItem(
      whole,
      (value) => `${this.#weightIds.get(value) ?? [value.type?.dtype, value.type?.shape.length]}`,
    );
    const fork = this.#forks.get(key) ?? this.#create(key, options.length, refill);
    const argumentTypes = widen(fork.argumentTypes, values);
    if (spellTypes(argumentTypes) !== spellTypes(fork.argumentTypes)) this.#stale.add(fork);
    fork.argumentTypes = argumentTypes;
    if (this.#studied) {
      this.#studied.holdsForks = true;
      fork.callers.add(this.#studied);
      if (!fork.result) throw UNRESOLVED;
    } else this.#settle();
    if (!fork.result) throw new FormatError('none of its branches ever returns');
    // A fork under study may yet turn out to hold others.
    const recursive = fork.holdsForks || this.#studied !== undefined;
    const attrs = { branches: fork.bodies, results: fork.result.types, recursive };
    return fork.result.refill(applyAll('call', [selector, ...values], attrs));
  }

  #create(key: string, count: number, refill: Flattened['refill']): Fork {
    if (this.#forks.size >= MAX_FORKS || key.length > 1 << 20) {
      throw new UnsupportedError('a recursion whose arguments keep changing their structure is not supported');
    }
    const branches = span(0, count).map((index) => (values: readonly Value[]) => {
      const [args, ...options] = partsOf(refill(values));
      return this.#enter(options[index], args);
    });
    const bodies = branches.map(
      (branch): Body =>
        (values) =>
          valuesIn(branch(values)),
    );
    const fork: Fork = {
      branches,
      bodies,
      callers: new Set(),
      argumentTypes: undefined,
      result: undefined,
      holdsForks: false,
    };
    this.#forks.set(key, fork);
    return fork;
  }

  #settle(): void {
    for (const fork of this.#stale) {
      this.#studied = fork;
      this.#stale.delete(fork);
      try {
        for (const branch of fork.branches) this.#study(fork, branch);
      } catch (error) {
        // Arguments of one run that do not fit must not spoil the next.
        for (const spoiled of [fork, ...this.#stale]) spoiled.argumentTypes = undefined;
        this.#stale.clear();
        throw error;
      } finally {
        this.#studied = undefined;
      }
    }
  }

  #study(fork: Fork, branch: Fork['branches'][number]): void {
    let item: Item;
    try {
      item = tracing(() => branch((fork.argumentTypes ?? []).map((type) => new Value(type))));
    } catch (signal) {
      if (signal === UNRESOLVED) return;
      throw signal;
    }
    const form = spellItem(item, () => '');
    if (fork.result && fork.result.form !== form)
      throw new UnsupportedError('its branches return different kinds of values');
    const { values, refill } = flattenItem(item);
    const types = widen(fork.result?.types, values);
    if (spellTypes(types) !== spellTypes(fork.result?.types))
      for (const caller of fork.callers) this.#stale.add(caller);
    fork.result = { form, types, refill };
  }
}
