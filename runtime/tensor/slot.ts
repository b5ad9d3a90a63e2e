/** Values never change. What changes is which value a tensor's slot holds, and a trace notes each such read and write. */
import { type Box, cutOut } from '../core/box.ts';
import { InputError } from '../core/errors.ts';
import { formatType, type NDArray, type TensorType } from '../core/ndarray.ts';
import { sameShape } from '../core/shape.ts';
import { cpuEvaluate } from '../device/cpu.ts';
import { Stored } from '../device/stored.ts';
import { dependsOnConstantsAlone, tracing } from '../graph/trace.ts';
import { building } from '../ops/builder.ts';
import { constant, Value } from '../ops/value.ts';
import { eager, release, retain, scoped, stored } from './eager.ts';

const READ_WHILE_TRACING =
  "a tensor's elements were read while a function was being traced, when they do not exist yet. Return the tensor and " +
  "read it outside, branch and loop with ops.cond and ops.whileLoop, or debug with setContext({ mode: 'pynative' })";

let recording: Recording | undefined;

export const isTracing = (): boolean => recording !== undefined;

/** Reads a setting that decides what gets traced, such as a cell's mode. A trace serves only while it stays the same. */
export function guard<T>(read: () => T): T {
  const seen = read();
  recording?.guards.push(() => read() === seen);
  return seen;
}

/** Runs code at once, even while a function is being traced. */
export function untraced<T>(code: () => T): T {
  const outer = recording;
  recording = undefined;
  try {
    return building(eager, () => scoped(code));
  } finally {
    recording = outer;
  }
}

const guardsInForce = (): (() => boolean)[] => recording?.guards ?? [];

/** What a traced function did besides computing its results. */
export class Recording {
  /** The slots from outside that it read, each with the graph input that stands for it. */
  readonly reads = new Map<Slot, Value>();
  /** The slots from outside that it assigned, each with its last value. */
  readonly writes = new Map<Slot, Value>();
  /** A nested trace shares its guards with the one around it. */
  readonly guards = guardsInForce();
  isOpen = false;

  run<T>(code: () => T): T {
    const outer = recording;
    [recording, this.isOpen] = [this, true];
    try {
      return tracing(code, cpuEvaluate);
    } finally {
      [recording, this.isOpen] = [outer, false];
    }
  }

  /** What a slot from outside held when the trace began. */
  initial(slot: Slot): Value {
    const known = this.reads.get(slot);
    if (known) return known;
    const input = new Value(slot.type);
    this.reads.set(slot, input);
    return input;
  }

  latest(slot: Slot): Value {
    return this.writes.get(slot) ?? this.initial(slot);
  }
}

/** How a tensor is spread over ranks. */
export interface SliceLayout {
  readonly deviceMatrix: readonly number[];
  /** For each axis of the tensor, the axis of the device matrix that cuts it, counted from the right; or -1. */
  readonly tensorMap: readonly number[];
  /** The ranks that fill the device matrix, in row-major order. */
  readonly ranks: readonly number[];
}

/** What it takes to keep only this rank's slice of a tensor. */
interface Slicing {
  readonly layout: SliceLayout;
  readonly box: Box;
  cut(whole: Value): Value;
  /** All the ranks of the layout must do this together. */
  gather(slice: Value): Value;
}

/** Stands for elements that another process holds. */
export interface Remote {
  /** Set if they are out of reach, to where they are. */
  readonly absence?: string;
  read(): Value;
  write(value: Value): void;
  /** The rows of a table at these indices, with a gradient. */
  lookUp?(indices: Value): Value;
}

let tracesWholes = false;

export const isTracingWholes = (): boolean => tracesWholes;

/** Traces sliced slots as if they were whole, for a graph that is to be partitioned afterwards. */
export function asWholes<T>(code: () => T): T {
  const outer = tracesWholes;
  tracesWholes = true;
  try {
    return code();
  } finally {
    tracesWholes = outer;
  }
}

/** It gives the elements in the box, or else all. */
type Maker = (box?: Box) => NDArray;

export class Slot {
  /** A function stands for elements that are made when they are first needed. Nothing stands for a disposed tensor. */
  #content: Value | Maker | undefined;
  #type: TensorType | undefined;
  /** The trace that it was made in, unless it outlives that by design. */
  #owner: Recording | undefined;

  /** Whether what is written is cast to the dtype that it has. */
  keepsDType = false;

  /** Set where another slot holds this rank's slice in its place. Reads then gather the whole, and writes cut it. */
  sliced: (Slicing & { readonly part: Slot }) | undefined = undefined;

  /** Set where another process holds the elements. */
  remote: Remote | undefined = undefined;
  /** State is out of reach whenever the weight that it belongs to is. */
  leader: Slot | undefined = undefined;

  private constructor(content: Value | Maker, type: TensorType | undefined, owner: Recording | undefined) {
    this.#content = content;
    this.#type = type;
    this.#owner = owner;
  }

  /** For a value of the current scope or trace. */
  static holding(value: Value): Slot {
    return new Slot(recording ? value : retain(stored(value)), value.type, recording);
  }

  /** Takes the array over. */
  static of(array: NDArray): Slot {
    const value = recording ? constant(array) : Stored.of(array);
    return new Slot(value, { dtype: array.dtype, shape: array.shape }, recording);
  }

  /** State, which traces read anew on each run, even one that it was made in. `make` must give the same each time. */
  static lasting(type: TensorType, make: Maker): Slot {
    return new Slot(make, type, undefined);
  }

  /** State that begins with these elements. Those that are yet to be made stay so. */
  lastingCopy(): Slot {
    const [content, type] = [this.#content, this.#type];
    if (typeof content === 'function') return new Slot(content, type, undefined);
    if (content instanceof Stored)
      return new Slot(new Stored(content.type, content.storage.retain(), content.order), type, undefined);
    return new Slot(Stored.of(this.array()), type, undefined);
  }

  get type(): TensorType | undefined {
    return this.#type;
  }

  get isDeferred(): boolean {
    return typeof this.holder.#content === 'function';
  }

  /** Where the elements are, if this process cannot have them. Reading is then an error, and writing does nothing. */
  get absence(): string | undefined {
    return this.#remote?.absence;
  }

  get #remote(): Remote | undefined {
    return this.remote ?? (this.leader?.absence ? this.leader.#remote : undefined);
  }

  /** The slot that has the elements, for work that may as well be done slice by slice. */
  get holder(): Slot {
    return tracesWholes ? this : (this.sliced?.part ?? this);
  }

  /** Lets go of all but a slice. Elements that are yet to be made stay so. */
  keepSlice(slicing: Slicing): void {
    const [content, { box }] = [this.#held(), slicing];
    const cut = (array: NDArray) => (sameShape(array.shape, box.shape) ? array : cutOut(array, box));
    const type = { dtype: (this.#type as TensorType).dtype, shape: box.shape };
    const first = typeof content === 'function' ? () => cut(content(box)) : Stored.of(cut(eager.read(content)));
    if (typeof content !== 'function') release(content);
    this.sliced = { ...slicing, part: Object.assign(new Slot(first, type, undefined), { keepsDType: true }) };
    this.#content = undefined;
  }

  read(): Value {
    if (this.#remote) return this.#remote.read();
    const { sliced } = this;
    if (sliced && !tracesWholes) return scoped(() => retain(sliced.gather(sliced.part.read())));
    if (this.#owner && !this.#owner.isOpen) this.#outliveTrace();
    if (recording && recording !== this.#owner) return recording.latest(this);
    return this.#own();
  }

  write(given: Value): void {
    if (this.#remote) {
      this.#remote.write(given);
      return;
    }
    if (this.sliced && !tracesWholes) {
      this.sliced.part.write(this.sliced.cut(given));
      return;
    }
    const dtype = this.keepsDType ? this.#type?.dtype : undefined;
    const value = dtype && dtype !== given.type?.dtype ? given.cast(dtype) : given;
    if (recording && recording !== this.#owner) {
      const [before, after] = [this, value].map(({ type }) => type && formatType(type));
      if (before !== after) throw new InputError(`a traced function cannot change a tensor from ${before} to ${after}`);
      recording.writes.set(this, value);
      return;
    }
    const next = recording ? value : retain(stored(value));
    this.dispose();
    [this.#content, this.#type, this.#owner] = [next, value.type, recording];
  }

  /** A copy of the elements. */
  array(): NDArray {
    if (this.#remote && !recording) return scoped(() => eager.read(this.read()));
    const value = this.read();
    if (!recording) return eager.read(value);
    if (!dependsOnConstantsAlone(value)) throw new InputError(READ_WHILE_TRACING);
    const { dtype, shape, data } = value.read();
    return { dtype, shape, data: data.slice() };
  }

  dispose(): void {
    if (recording) return;
    this.sliced?.part.dispose();
    if (typeof this.#content !== 'function') release(this.#content);
    this.#content = undefined;
  }

  #held(): Value | Maker {
    if (!this.#content) throw new InputError('the tensor has been disposed');
    return this.#content;
  }

  #own(): Value {
    const content = this.#held();
    this.#content = typeof content === 'function' ? Stored.of(content()) : content;
    return this.#content;
  }

  /** A mask or a table that was made in a trace and kept can be computed now. Anything else fails when it is used. */
  #outliveTrace(): void {
    const value = this.#own();
    if (dependsOnConstantsAlone(value)) this.#content = Stored.of(value.constant ?? cpuEvaluate([value])[0]);
    else stored(value);
    this.#owner = undefined;
  }
}
