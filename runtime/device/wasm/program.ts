import { InputError, locate } from '../../core/errors.ts';
import { bytesOf, formatType } from '../../core/ndarray.ts';
import type { Stepwise } from '../../core/pacing.ts';
import { product, roundUp } from '../../core/shape.ts';
import { describeOrigin } from '../../graph/graph.ts';
import { type Layout, type Lifetime, planMemory } from '../../graph/memory.ts';
import type { Node } from '../../ops/primitives/index.ts';
import type { Profiler, Timing } from '../device.ts';
import type { Block, Pointer } from '../view.ts';
import { KERNELS } from './binaries.ts';
import { MAX_CHUNKS } from './board.ts';
import { heap } from './heap.ts';
import { type Kernel, type KernelInfo, kernelOf } from './kernels.ts';
import type { Address, Launch, Lowering, Table } from './lowering.ts';
import type { Job, Pool } from './threads.ts';

/** Handing a chunk to another core costs about a microsecond, so each must be worth several. */
const CYCLES_PER_CHUNK = 24_000;

/** Enough chunks that a slow thread holds the others up only briefly. */
const CHUNKS_PER_THREAD = 8;

/** The index of the word that kernels report faults in, and what its values mean (kernels/wasm/fault.ts). */
const FAULT = 4;
const FAULTS = ['', 'an index is out of range', 'an integer is divided by zero'];

type Label = Omit<Timing, 'start' | 'duration'>;

interface Step extends Job {
  scratch: number;
  readonly scratchBlock: Block | undefined;
  /** Shared by the steps of one node. */
  readonly label: Label | undefined;
}

export function flopsOf({ op, inputs, outputs: [result], attrs }: Node): number {
  const [a, b] = inputs;
  if (op === 'matmul') return 2 * product(result.shape) * a.size(attrs.transposeA ? -2 : -1);
  if (op === 'conv') return 2 * product(result.shape) * product(b.shape.slice(1));
  if (op === 'convTranspose') return 2 * product(a.shape) * product(b.shape.slice(1));
  return op === 'attention' ? 2 * product(result.shape.slice(0, -1)) * b.size(-2) * (a.size(-1) + result.size(-1)) : 0;
}

function labelOf(node: Node): Label {
  const signature = `${node.inputs.map(formatType).join(' ')} → ${node.outputs.map(formatType).join(' ')}`;
  return { op: node.op, origin: node.origin, signature, flops: flopsOf(node) };
}

export const addressOf = ({ block, offset }: Pointer): number => (block.address as number) + offset;

const isTable = (arg: number | Address): arg is Table => typeof arg === 'object' && !('block' in arg);
const tableBytes = (table: Table): number =>
  roundUp(ArrayBuffer.isView(table) ? table.byteLength : 4 * table.length, 16);

const layoutOf = ({ name, callback }: Launch): Omit<KernelInfo, 'binaries'> =>
  callback ? { fields: ['buffers'], floats: [] } : KERNELS[name];

function calling(callback: (addresses: number[]) => void, count: number): Kernel {
  return (args) => callback(Array.from(new Uint32Array(heap.memory.buffer, heap.words[args / 4] >>> 0, count)));
}

const recordBytes = (launch: Launch): number =>
  Object.values(launch.args).reduce<number>(
    (total, arg) => total + (isTable(arg) ? tableBytes(arg) : 0),
    roundUp(4 * layoutOf(launch).fields.length, 16),
  );

const floatBits = (value: number): number => new Int32Array(Float32Array.of(value).buffer)[0];

/** A word of the arguments that points into a block which moves. */
interface Relocation {
  readonly word: number;
  readonly base: number;
  readonly offset: number;
}

/** Writes a launch's arguments at `address`, with its tables after them. */
function writeRecord(launch: Launch, address: number, relocations: Relocation[]): void {
  const { fields, floats } = layoutOf(launch);
  const put = (word: number, item: number | Pointer) => {
    heap.words[word] = typeof item === 'number' ? item : addressOf(item);
    if (typeof item !== 'number' && item.block.base !== undefined) {
      relocations.push({ word, base: item.block.base, offset: addressOf(item) });
    }
  };
  let next = address + roundUp(4 * fields.length, 16);
  fields.forEach((field, i) => {
    const arg = launch.args[field];
    if (isTable(arg)) {
      if (ArrayBuffer.isView(arg)) heap.bytes.set(bytesOf(arg), next);
      else for (const [j, item] of arg.entries()) put(next / 4 + j, item);
      put(address / 4 + i, next);
      next += tableBytes(arg);
    } else put(address / 4 + i, floats.includes(field) ? floatBits(arg as number) : arg);
  });
}

/** A flat list of kernel calls over one arena. Running it allocates nothing. */
export class Program {
  /** The arena, followed by the arguments of the launches. */
  readonly address: number;
  readonly bytes: number;
  readonly #steps: Step[];
  readonly #relocations: Relocation[] = [];
  readonly #pool: Pool | undefined;
  readonly #threads: number;

  constructor(lowering: Lowering, pool?: Pool, layOut: (buffers: readonly Lifetime[]) => Layout = planMemory) {
    const { launches, target } = lowering;
    const blocks = lowering.blocks.filter(({ first, last, base }) => first <= last && base === undefined);
    const layout = layOut(blocks);
    const records = launches.map(recordBytes);
    this.#pool = pool;
    this.#threads = target.threads;
    this.bytes = records.reduce((total, bytes) => total + bytes, layout.bytes);
    this.address = heap.allocate(this.bytes);
    for (const [i, block] of blocks.entries()) block.address = this.address + layout.offsets[i];

    const labels = new Map<Node, Label>();
    let next = this.address + layout.bytes;
    this.#steps = launches.map((launch, i) => {
      const { name, callback, node, tasks, cycles, scratchBlock } = launch;
      const args = next;
      writeRecord(launch, args, this.#relocations);
      next += records[i];
      if (node && !labels.has(node)) labels.set(node, labelOf(node));
      const most = target.threads > 1 ? Math.min(tasks, target.threads * CHUNKS_PER_THREAD, MAX_CHUNKS) : 1;
      const chunks = Math.max(1, Math.min(most, Math.floor(cycles / CYCLES_PER_CHUNK)));
      return {
        name,
        kernel: callback ? calling(callback, (launch.args.buffers as Pointer[]).length) : kernelOf(name, target.build),
        args,
        tasks,
        // A whole number of chunks for each thread lets all finish together.
        chunks: chunks < tasks && chunks > target.threads ? chunks - (chunks % target.threads) : chunks,
        scratch: scratchBlock?.address ?? 0,
        scratchBlock,
        scratchStride: (scratchBlock?.bytes ?? 0) / target.threads,
        label: node && labels.get(node),
      };
    });
  }

  /** Points the kernels at the blocks that move. */
  relocate(bases: readonly number[]): void {
    const { words } = heap;
    for (const { word, base, offset } of this.#relocations) words[word] = bases[base] + offset;
    for (const step of this.#steps) {
      const block = step.scratchBlock;
      if (block?.base !== undefined) step.scratch = bases[block.base] + (block.address as number);
    }
  }

  run(): void {
    for (const step of this.#steps) this.#runStep(step);
  }

  *stepwise(): Stepwise<void> {
    for (const step of this.#steps) {
      this.#runStep(step);
      yield;
    }
  }

  profile(profiler: Profiler): void {
    let start = performance.now();
    this.#steps.forEach((step, i) => {
      this.#runStep(step);
      if (!step.label || this.#steps[i + 1]?.label === step.label) return;
      profiler({ ...step.label, start, duration: performance.now() - start });
      start = performance.now();
    });
  }

  #runStep(step: Step): void {
    if (step.chunks > 1 && this.#pool) this.#pool.run(step, this.#threads);
    else step.kernel(step.args, 0, step.tasks, step.scratch);
    const fault = heap.words[FAULT];
    if (!fault) return;
    heap.words[FAULT] = 0;
    const { label } = step;
    throw locate(new InputError(FAULTS[fault]), label?.origin ? describeOrigin(label.origin) : label?.op);
  }
}

export function runOnce(lowering: Lowering, pool?: Pool): void {
  const program = new Program(lowering, pool);
  try {
    program.run();
  } finally {
    heap.free(program.address);
  }
}
