/** Makes a plan of a recording, with no graph, operator or launcher. */

import { type Block, denseView, type Pointer } from '../../runtime/device/view.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { type Address, Lowering, type Target } from '../../runtime/device/wasm/lowering.ts';
import { planOf, type WasmPlan } from '../../runtime/device/wasm/plan.ts';
import { runOnce } from '../../runtime/device/wasm/program.ts';
import type { Pool } from '../../runtime/device/wasm/threads.ts';
import { residentForm } from '../../runtime/device/wasm/weights.ts';
import type {
  RecordedArg,
  RecordedLaunch,
  RecordedPointer,
  RecordedPort,
  RecordedWord,
  Recording,
} from './recording.ts';

interface Engine extends Omit<Target, 'runOnce'> {
  readonly pool: Pool | undefined;
}

/** One list of launches, with the blocks that it has met. */
class Replay {
  readonly lowering: Lowering;
  readonly #recording: Recording;
  readonly #weights: Uint8Array;
  readonly #blocks = new Map<number, Block>();

  constructor(target: Target, recording: Recording, weights: Uint8Array) {
    this.lowering = new Lowering(target);
    this.#recording = recording;
    this.#weights = weights;
  }

  launch(launches: readonly RecordedLaunch[]): void {
    for (const { name, args, ...workload } of launches) {
      const entries = Object.entries(args).map(([field, arg]) => [field, this.#argument(arg)]);
      this.lowering.launch(name, Object.fromEntries(entries), workload);
    }
  }

  pointer([index, offset]: RecordedPointer): Pointer {
    if (!this.#blocks.has(index)) this.#blocks.set(index, this.#makeBlock(index));
    return { block: this.#blocks.get(index) as Block, offset };
  }

  #word(word: RecordedWord): number | Pointer {
    return typeof word === 'object' ? this.pointer(word) : Number(word);
  }

  #argument(arg: RecordedArg): number | Address {
    if (typeof arg !== 'object' || 'length' in arg) return this.#word(arg);
    if ('words' in arg) return arg.words.map((word) => this.#word(word));
    const table = Int32Array.from(arg.steps);
    for (let i = 1; i < table.length; i++) table[i] += table[i - 1];
    return table;
  }

  #makeBlock(index: number): Block {
    const { bytes, isZeros, start, madeBy } = this.#recording.blocks[index];
    if (!isZeros && start === undefined && !madeBy) return this.lowering.temporary(bytes).block;
    const blockAt = (address: number): Block => ({ bytes, address, first: 0, last: 0 });
    const resident = residentForm(this.#weights, String(index), bytes, (address) => {
      if (isZeros) return heap.bytes.fill(0, address, address + bytes);
      if (start !== undefined) return heap.bytes.set(this.#weights.subarray(start, start + bytes), address);
      const once = new Replay(this.lowering.target, this.#recording, this.#weights);
      try {
        once.#blocks.set(index, blockAt(address));
        once.launch(madeBy ?? []);
        this.lowering.target.runOnce(once.lowering);
      } finally {
        once.lowering.release();
      }
    });
    this.lowering.residents.push(resident);
    return blockAt(resident.address);
  }
}

export function replay(recording: Recording, weights: Uint8Array, engine: Engine): WasmPlan {
  const { pool } = engine;
  const main = new Replay({ ...engine, runOnce: (lowering) => runOnce(lowering, pool) }, recording, weights);
  const viewOf = (port: RecordedPort) => denseView(main.pointer(port.at), port);
  try {
    main.launch(recording.launches);
    const inputs = recording.inputs.map((port) => (port ? viewOf(port) : undefined));
    return planOf(main.lowering, { inputs, outputs: recording.outputs.map(viewOf) }, pool);
  } finally {
    main.lowering.release();
  }
}
