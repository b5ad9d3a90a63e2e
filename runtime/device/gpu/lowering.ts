import { type Fail, store } from '../../../kernels/wgsl/access.ts';
import { lacks } from '../../../kernels/wgsl/arithmetic.ts';
import { assemble, type Kernel, type Shader } from '../../../kernels/wgsl/code.ts';
import { chain } from '../../../kernels/wgsl/elementwise.ts';
import { blend, gather } from '../../../kernels/wgsl/indexing.ts';
import type { DType } from '../../core/dtype.ts';
import { UnsupportedError } from '../../core/errors.ts';
import { bytesOf, fromNumbers, type NDArray } from '../../core/ndarray.ts';
import { span } from '../../core/shape.ts';
import type { Node } from '../../ops/primitives/index.ts';
import type { ResizeAttrs } from '../../ops/primitives/spatial.ts';
import { constant, type Value } from '../../ops/value.ts';
import type { Adapter } from '../driver.ts';
import { Lowering } from '../lowering.ts';
import { type Stretch, tapsOf } from '../taps.ts';
import type { Block, Pointer, View } from '../view.ts';

export type Limits = Adapter['limits'];

/** llvmpipe silently ends a thread's loops after 65,535 turns, and the drivers of real GPUs reset a long dispatch. */
const MAX_TURNS = 60_000;

/** Kernels count in i32, and the last workgroup counts past the end. */
const MAX_INDEX = 2 ** 31 - 1024;

/** Tables are made in JavaScript. */
const MAX_TABLE_LENGTH = 2 ** 20;

export interface Launch extends Shader {
  readonly grid: readonly [number, number, number];
}

/** A word that a kernel sets when its input is bad. */
interface Fault {
  readonly block: Block;
  readonly message: string;
  readonly node: Node | undefined;
}

export function demand(condition: boolean, what: string): void {
  if (!condition) throw new UnsupportedError(`it needs ${what} than the GPU allows`);
}

/** Gathers the launches and buffers of one plan. It refuses whatever would exceed the adapter's limits. */
export class GpuLowering extends Lowering {
  readonly launches: Launch[] = [];
  readonly constants = new Map<Block, Uint8Array>();
  readonly faults: Fault[] = [];
  readonly #limits: Limits;
  /** The node being lowered. */
  node: Node | undefined;

  constructor(limits: Limits) {
    super();
    this.#limits = limits;
  }

  checkSize(bytes: number): void {
    const { maxStorageBufferBindingSize, maxBufferSize } = this.#limits;
    demand(bytes <= Math.min(maxStorageBufferBindingSize, maxBufferSize, MAX_INDEX) - (-bytes & 3), 'a larger buffer');
  }

  launch(kernel: Kernel): void {
    if (!kernel.groups) return;
    const shader = assemble(kernel);
    const most = this.#limits.maxComputeWorkgroupsPerDimension;
    const layers = Math.ceil(kernel.groups / most ** 2);
    const rows = Math.ceil(kernel.groups / layers / most);
    demand(layers <= most, 'more workgroups');
    demand(kernel.turns <= MAX_TURNS, 'a longer loop');
    demand(shader.blocks.length <= this.#limits.maxStorageBuffersPerShaderStage, 'more buffers');
    demand(
      shader.numbers.every((n) => n === (n | 0)),
      'larger indices',
    );
    for (const block of shader.blocks) {
      this.checkSize(block.bytes);
      block.first = Math.min(block.first, this.launches.length);
      block.last = Math.max(block.last, this.launches.length);
    }
    this.launches.push({ ...shader, grid: [Math.ceil(kernel.groups / layers / rows), rows, layers] });
  }

  readonly fail: Fail = (message) => {
    const flag = this.tensor({ dtype: 'uint8', shape: [4] });
    this.faults.push({ block: flag.block, message, node: this.node });
    return store(flag, '0', '1');
  };

  views(values: readonly Value[]): View[] {
    return values.map((x) => this.view(x));
  }

  table(length: number, dtype: DType, entryAt: (i: number) => number | bigint): View {
    demand(length <= MAX_TABLE_LENGTH, 'a longer table');
    return this.view(constant(fromNumbers(span(0, length).map(entryAt), dtype)));
  }

  protected place({ data }: NDArray): Pointer {
    const block = { bytes: data.byteLength, address: undefined, first: 0, last: 0 };
    this.constants.set(block, bytesOf(data));
    return { block, offset: 0 };
  }

  copy(from: View, to: View): void {
    this.launch(chain([from], [], to, this.fail));
  }

  take(x: View, axis: number, count: number, sourceOf: (i: number) => number): View {
    const result = this.tensor({ dtype: x.dtype, shape: x.shape.with(axis, count) });
    this.launch(gather(x, this.table(count, 'int32', sourceOf), axis, result));
    return result;
  }

  interpolate(x: View, stretch: Stretch, attrs: ResizeAttrs): View {
    if (x.dtype === 'float64') lacks('interpolation', x.dtype);
    const { axis, size, count } = stretch;
    demand(Math.max(size, count) <= MAX_TABLE_LENGTH, 'a longer table');
    const rows = span(0, count).map((i) => tapsOf(i, stretch, attrs));
    const [taps, ends] = [rows.flat(), [0]];
    for (const [i, { length }] of rows.entries()) ends.push(ends[i] + length);
    const tables = {
      starts: this.table(ends.length, 'int32', (i) => ends[i]),
      positions: this.table(taps.length, 'int32', (i) => taps[i].position),
      weights: this.table(taps.length, 'float32', (i) => taps[i].weight),
      most: rows.reduce((most, { length }) => Math.max(most, length), 0),
    };
    const result = this.tensor({ dtype: x.dtype, shape: x.shape.with(axis, count) });
    this.launch(blend(x, tables, axis, result));
    return result;
  }
}
