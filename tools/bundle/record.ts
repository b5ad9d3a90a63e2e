/** Lowers a graph as a device would, and writes down the launches instead of running them. */
import type {
  RecordedArg,
  RecordedBlock,
  RecordedLaunch,
  RecordedPointer,
  RecordedWord,
  Recording,
} from '../../lite/bundle/recording.ts';
import { bytesOf } from '../../runtime/core/ndarray.ts';
import { isStatic } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { planStage } from '../../runtime/device/stage.ts';
import type { Block, Pointer, View } from '../../runtime/device/view.ts';
import type { Build } from '../../runtime/device/wasm/binaries.ts';
import { lowerGraph, WasmDevice } from '../../runtime/device/wasm/device.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { type Address, Lowering } from '../../runtime/device/wasm/lowering.ts';
import { planOf, type WasmPlan } from '../../runtime/device/wasm/plan.ts';
import type { Resident } from '../../runtime/device/wasm/weights.ts';
import type { Graph } from '../../runtime/graph/graph.ts';

export interface Recorded {
  readonly recording: Recording;
  readonly weights: Uint8Array;
}

function stepsOf(table: ArrayBufferView): number[] {
  const words = new Int32Array(Math.ceil(table.byteLength / 4));
  bytesOf(words).set(bytesOf(table));
  return Array.from(words, (word, i) => (word - (words[i - 1] ?? 0)) | 0);
}

class Recorder extends WasmDevice {
  recorded: Recorded | undefined;
  /** A constant is known by its address, so none may be freed before the end. */
  readonly held: Resident[] = [];
  readonly #makers = new Map<number, Pick<Lowering, 'launches' | 'blocks'>>();
  readonly #indices = new Map<Block | number, number>();
  readonly #temporaries = new Set<Block>();
  readonly #blocks: RecordedBlock[] = [];
  readonly #constants: Uint8Array[] = [];
  #weightBytes = 0;

  /** What these launches make is the one constant that they point at and do not hold. */
  override runOnce(lowering: Lowering): void {
    const sources = new Set(lowering.residents.map(({ address }) => address));
    for (const item of lowering.launches.flatMap(({ args }) => Object.values(args).flat())) {
      const address = typeof item === 'object' && 'block' in item ? item.block.address : undefined;
      if (address !== undefined && !sources.has(address)) this.#makers.set(address, lowering);
    }
    this.held.push(...lowering.residents.splice(0));
    super.runOnce(lowering);
  }

  override prepare(graph: Graph): WasmPlan {
    const lowering = new Lowering(this);
    try {
      const ports = lowerGraph(lowering, graph);
      const portOf = (view: View) => ({ dtype: view.dtype, shape: view.shape, at: this.#pointer(view) });
      const launches = this.#launches(lowering);
      const inputs = ports.inputs.map((view) => (view ? portOf(view) : null));
      const recording = { blocks: this.#blocks, launches, inputs, outputs: ports.outputs.map(portOf) };
      this.recorded = { recording, weights: Buffer.concat(this.#constants) };
      return planOf(lowering, ports);
    } finally {
      lowering.release();
    }
  }

  #launches({ launches, blocks }: Pick<Lowering, 'launches' | 'blocks'>): RecordedLaunch[] {
    for (const block of blocks) this.#temporaries.add(block);
    return launches.map(({ name, args, tasks, cycles, scratch }) => {
      const entries = Object.entries(args).map(([field, arg]) => [field, this.#argument(arg)]);
      return { name, args: Object.fromEntries(entries), tasks, cycles: Math.round(cycles), scratch };
    });
  }

  #argument(arg: number | Address): RecordedArg {
    if (ArrayBuffer.isView(arg)) return { steps: stepsOf(arg) };
    if (typeof arg === 'number' || 'block' in arg) return this.#word(arg);
    return { words: arg.map((item) => this.#word(item)) };
  }

  #word(word: number | Pointer): RecordedWord {
    if (typeof word !== 'number') return this.#pointer(word);
    if (Object.is(word, -0)) return '-0';
    return Number.isFinite(word) ? word : String(word);
  }

  #pointer({ block, offset }: Pointer): RecordedPointer {
    const key = this.#temporaries.has(block) ? block : (block.address as number);
    const known = this.#indices.get(key);
    if (known !== undefined) return [known, offset];
    const { bytes } = block;
    const index = this.#blocks.push({ bytes }) - 1;
    this.#indices.set(key, index);
    if (typeof key === 'number') this.#blocks[index] = this.#constant(key, bytes);
    return [index, offset];
  }

  #constant(address: number, bytes: number): RecordedBlock {
    const maker = this.#makers.get(address);
    if (maker) return { bytes, madeBy: this.#launches(maker) };
    const content = heap.bytes.subarray(address, address + bytes);
    if (content.every((byte) => !byte)) return { bytes, isZeros: true };
    const start = this.#weightBytes;
    this.#constants.push(content);
    this.#weightBytes += bytes;
    return { bytes, start };
  }
}

/** Nothing, where shapes or the path through the graph depend on the inputs. */
export function record(graph: Graph, build: Build): Recorded | undefined {
  if (!graph.inputs.every(({ type }) => type && isStatic(type.shape))) return undefined;
  const recorder = new Recorder(build);
  try {
    const { plan, sequel } = planStage(graph, recorder, cpuEvaluate);
    plan.dispose();
    return sequel ? undefined : recorder.recorded;
  } finally {
    for (const resident of recorder.held) resident.release();
  }
}
