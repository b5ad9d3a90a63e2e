/** One rank's share of a pass of micro-batches through a pipeline. It is always traced, so nothing needs freeing. */
import type { TensorType } from '../../core/ndarray.ts';
import { replay } from '../../graph/rewrite.ts';
import { detached } from '../../ops/composites/gradient.ts';
import type { Value } from '../../ops/value.ts';
import type { Slot } from '../../tensor/slot.ts';
import { addGradients, densify, type Gradient, Tape } from '../../tensor/tape.ts';
import { receive, send, typeOf } from '../collectives.ts';
import { TAGS } from '../communication/backend.ts';
import { isTrained, type Link, type Segment } from './cut.ts';
import type { Task } from './schedule.ts';

/** A parameter that one stage holds and another reads. */
export interface Loan {
  readonly slot: Slot;
  readonly lender: number;
  readonly borrower: number;
}

/** Lent parameters, their gradients and the results go in one order on both sides, so they share the first channel. */
const GENERAL = 0;
const ahead = ({ id }: Link) => 1 + 2 * id;
const back = ({ id }: Link) => 2 + 2 * id;

/** Gives the gradient of each of the network's results that has one. */
type SeedOf = (result: Value, index: number) => Value | undefined;

export class Stage {
  /** The sums over the micro-batches so far. */
  readonly gradients = new Map<Slot, Gradient>();
  readonly #segments: readonly Segment[];
  readonly #own: number;
  /** This rank's counterpart in each stage. */
  readonly #ranks: readonly number[];
  readonly #borrowed = new Map<Slot, Value>();
  /** What it has sent to itself, by channel. */
  readonly #queues: Value[][] = [];
  /** For each segment, the backward passes that are still to come, oldest first. */
  readonly #waiting: ((seedOf: SeedOf) => void)[][];

  constructor(segments: readonly Segment[], own: number, ranks: readonly number[]) {
    [this.#segments, this.#own, this.#ranks] = [segments, own, ranks];
    this.#waiting = segments.map(() => []);
  }

  borrow(loans: readonly Loan[]): void {
    for (const { slot, lender, borrower } of loans) {
      if (lender === this.#own) this.#send(slot.read(), borrower, GENERAL);
      if (borrower === this.#own) this.#borrowed.set(slot, this.#receive(slot.type as TensorType, lender, GENERAL));
    }
  }

  /** Adds the gradients of lent parameters to their holders'. */
  repay(loans: readonly Loan[]): void {
    for (const { slot, lender, borrower } of loans.filter(({ slot }) => isTrained(slot))) {
      if (borrower === this.#own) this.#send(densify(this.gradients.get(slot), this.#read(slot)), lender, GENERAL);
      if (lender === this.#own) this.#accumulate(slot, this.#receive(slot.type as TensorType, borrower, GENERAL));
    }
  }

  /** Gives the network's results if the segment is the last. With `trains`, it prepares for `backward`. */
  forward({ segment }: Task, microBatch: readonly Value[], trains: boolean): Value[] {
    const { graph, taken, given, reads, writes } = this.#segments[segment];
    const tape = new Tape();
    const watched = (x: Value, hasGradient: boolean) => (trains && hasGradient ? tape.watch(x) : x);
    const arrived = taken.map((link) =>
      watched(this.#receive(typeOf(link.value), this.#stageOf(link.from), ahead(link)), link.hasGradient),
    );
    const state = reads.map((slot) => watched(this.#read(slot), isTrained(slot)));
    const outputs = tape.record(() => replay(graph, [...microBatch, ...arrived, ...state]));
    const results = outputs.slice(given.length + writes.length);
    for (const [i, slot] of writes.entries()) slot.write(detached(outputs[given.length + i]));
    for (const [i, link] of given.entries()) this.#send(outputs[i], this.#stageOf(link.to), ahead(link));

    this.#waiting[segment].push((seedOf) => {
      const returning = (link: Link) =>
        link.hasGradient ? this.#receive(typeOf(link.value), this.#stageOf(link.to), back(link)) : undefined;
      const seeds = [...given.map(returning), ...writes.map(() => undefined), ...results.map(seedOf)];
      const seeded = outputs.filter((_, i) => seeds[i]);
      const gradients = tape.pull(seeded, seeds.filter(Boolean) as Value[], [...arrived, ...state], (all) => all);
      for (const [i, link] of taken.entries())
        if (link.hasGradient) this.#send(densify(gradients[i], arrived[i]), this.#stageOf(link.from), back(link));
      for (const [i, slot] of reads.entries()) this.#accumulate(slot, gradients[taken.length + i]);
    });
    return results;
  }

  backward({ segment }: Task, seedOf: SeedOf): void {
    this.#waiting[segment].shift()?.(seedOf);
  }

  /** What the stage of the last segment makes, on every stage. */
  share(type: TensorType, make: () => Value): Value {
    const source = this.#stageOf(this.#segments.length - 1);
    if (source !== this.#own) return this.#receive(type, source, GENERAL);
    const value = make();
    for (const stage of this.#ranks.keys()) if (stage !== source) this.#send(value, stage, GENERAL);
    return value;
  }

  #stageOf(segment: number): number {
    return this.#segments[segment].stage;
  }

  #read(slot: Slot): Value {
    return this.#borrowed.get(slot) ?? slot.read();
  }

  #accumulate(slot: Slot, gradient: Gradient | undefined): void {
    if (gradient) this.gradients.set(slot, addGradients(this.gradients.get(slot), gradient, this.#read(slot)));
  }

  #send(x: Value, stage: number, channel: number): void {
    if (stage === this.#own) this.#queues[channel] = [...(this.#queues[channel] ?? []), x];
    else send(x, this.#ranks[stage], TAGS.pipeline + channel);
  }

  #receive(type: TensorType, stage: number, channel: number): Value {
    if (stage === this.#own) return this.#queues[channel].shift() as Value;
    return receive(type, this.#ranks[stage], TAGS.pipeline + channel);
  }
}
