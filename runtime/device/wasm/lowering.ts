import { bytesOf, type NDArray } from '../../core/ndarray.ts';
import { roundUp } from '../../core/shape.ts';
import { ALIGNMENT } from '../../graph/memory.ts';
import type { Node, NodeOf, Op } from '../../ops/primitives/index.ts';
import type { ResizeAttrs } from '../../ops/primitives/spatial.ts';
import type { Value } from '../../ops/value.ts';
import { Lowering as AnyLowering } from '../lowering.ts';
import type { Stretch } from '../taps.ts';
import type { Block, Pointer, View } from '../view.ts';
import type { Build, KernelArgs, KernelName } from './binaries.ts';
import { heap } from './heap.ts';
import { copy } from './launchers/generic/copy.ts';
import { take } from './launchers/generic/indexing.ts';
import { interpolate } from './launchers/generic/resize.ts';
import { type Resident, residentForm } from './weights.ts';

/** Data that is stored with the plan, and passed by its address. A list becomes 32-bit words. */
export type Table = ArrayBufferView | readonly (number | Pointer)[];

/** What a kernel's `usize` field takes. 0 is the null pointer. */
export type Address = Pointer | Table | 0;

export interface Workload {
  /** The kernel is asked for ranges of these. Each task writes its own outputs, so threads never change a result. */
  readonly tasks: number;
  /** About how many cycles all tasks take together. Small jobs are not worth waking a thread. */
  readonly cycles: number;
  /** Bytes of scratch memory that each thread needs. */
  readonly scratch?: number;
}

export interface Launch extends Workload {
  readonly name: KernelName;
  /** Runs on the calling thread in place of a kernel. Its only argument is a table of addresses. */
  readonly callback?: (addresses: number[]) => void;
  readonly args: Readonly<Record<string, number | Address>>;
  readonly node: Node | undefined;
  readonly scratchBlock: Block | undefined;
}

/** Turns one node into launches. Its inputs are bound already, and it binds its outputs. */
export type Launcher<O extends Op> = (lowering: Lowering, node: NodeOf<O>) => void;

export interface Target {
  readonly build: Build;
  readonly threads: number;
  /** Runs what another lowering has gathered, once and now. */
  runOnce(lowering: Lowering): void;
}

const fixedBlock = (address: number, bytes: number): Pointer => ({
  block: { bytes, address, first: 0, last: 0 },
  offset: 0,
});

/** Gathers the launches and buffers of one plan. */
export class Lowering extends AnyLowering {
  readonly target: Target;
  readonly launches: Launch[] = [];
  readonly residents: Resident[] = [];
  /** The node being lowered, and who reads each value. */
  node: Node | undefined;
  users: ReadonlyMap<Value, readonly (Node | undefined)[]> = new Map();

  constructor(target: Target) {
    super();
    this.target = target;
  }

  protected place({ data }: NDArray): Pointer {
    const resident = residentForm(data, 'plain', data.byteLength, (address) => heap.bytes.set(bytesOf(data), address));
    this.residents.push(resident);
    return fixedBlock(resident.address, data.byteLength);
  }

  copy(from: View, to: View): void {
    copy(this, from, to);
  }

  take(x: View, axis: number, count: number, sourceOf: (i: number) => number): View {
    return take(this, x, axis, count, sourceOf);
  }

  interpolate(x: View, stretch: Stretch, attrs: ResizeAttrs): View {
    return interpolate(this, x, stretch, attrs);
  }

  /**
   * A value in a form that a kernel wants, such as packed weights. `make` launches what writes that form: on each run,
   * or for a constant just once, however many plans ask for a form of that name.
   */
  derived(x: Value, form: string, bytes: number, make: (lowering: Lowering, into: Pointer) => void): Pointer {
    if (!x.constant) {
      const into = this.temporary(bytes);
      make(this, into);
      return into;
    }
    const resident = residentForm(x.constant.data, `${form} ${x.shape}`, bytes, (address) => {
      const once = new Lowering(this.target);
      try {
        make(once, fixedBlock(address, bytes));
        this.target.runOnce(once);
      } finally {
        once.release();
      }
    });
    this.residents.push(resident);
    return fixedBlock(resident.address, bytes);
  }

  launch<Name extends KernelName>(name: Name, args: KernelArgs<Address>[Name], workload: Workload): void {
    if (workload.tasks) this.#add({ ...workload, name, args });
  }

  /** Calls JavaScript with the addresses of some buffers. */
  callOut(buffers: readonly Pointer[], callback: (addresses: number[]) => void): void {
    this.#add({ tasks: 1, cycles: 0, name: 'callback' as KernelName, args: { buffers }, callback });
  }

  #add(launch: Omit<Launch, 'node' | 'scratchBlock'>): void {
    const stride = roundUp(launch.scratch ?? 0, ALIGNMENT);
    const scratch = stride ? this.temporary(stride * this.target.threads) : 0;
    const step = this.launches.length;
    for (const item of [scratch, ...Object.values(launch.args)].flat()) {
      if (typeof item !== 'object' || !('block' in item)) continue;
      item.block.first = Math.min(item.block.first, step);
      item.block.last = Math.max(item.block.last, step);
    }
    this.launches.push({ ...launch, node: this.node, scratchBlock: scratch ? scratch.block : undefined });
  }

  /** Lets go of the constants, unless a plan has taken them over. */
  release(): void {
    for (const resident of this.residents.splice(0)) resident.release();
  }
}
