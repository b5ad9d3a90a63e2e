import { Cache } from '../../core/cache.ts';
import { DeviceError, MemoryError, SporeError } from '../../core/errors.ts';
import { roundUp } from '../../core/shape.ts';
import { type Lifetime, planMemory } from '../../graph/memory.ts';
import { noTraffic } from '../driver.ts';
import type { Limits } from './lowering.ts';

/** GPUBufferUsage and GPUMapMode, which Dawn does not make global. */
const [MAP_READ, COPY_SRC, COPY_DST, UNIFORM, STORAGE] = [1, 4, 8, 64, 128];

const TENSORS = STORAGE | COPY_SRC | COPY_DST;
/** One buffer cannot serve a dispatch both as its uniforms and as its storage. */
export const NUMBERS = UNIFORM;

const SCOPES = ['validation', 'internal', 'out-of-memory'] as const;
const MAX_PIPELINES = 512;

/** A range of a buffer, in whole words. */
export interface Region {
  readonly buffer: GPUBuffer;
  readonly offset: number;
  readonly size: number;
}

export function destroy(regions: Iterable<Region>): void {
  for (const buffer of new Set([...regions].map(({ buffer }) => buffer))) buffer.destroy();
}

export function copy(encoder: GPUCommandEncoder, from: Region, to: Region): void {
  encoder.copyBufferToBuffer(from.buffer, from.offset, to.buffer, to.offset, to.size);
}

const together = (bytes: number): Lifetime => ({ bytes, first: 0, last: 0 });

/** One WebGPU device: its memory, its compiled shaders and its errors. */
export class Context {
  readonly device: GPUDevice;
  readonly limits: Limits;
  readonly traffic = noTraffic();
  readonly #pipelines = new Cache<{ pipeline: GPUComputePipeline; dispose(): void }>(MAX_PIPELINES);
  #loss: string | undefined;

  constructor(device: GPUDevice, limits: Limits) {
    this.device = device;
    this.limits = limits;
    device.lost.then(({ message }) => {
      this.#loss ??= `the GPU was lost: ${message}`;
    });
  }

  close(): void {
    this.#loss ??= 'the GPU was closed';
    this.device.destroy();
  }

  /** WebGPU reports errors later and on the side. This makes them those of the work that caused them. */
  async guard<T>(work: () => T | Promise<T>): Promise<T> {
    if (this.#loss) throw new DeviceError(this.#loss);
    for (const scope of SCOPES) this.device.pushErrorScope(scope);
    const outcome = (async () => work())();
    const reports = Promise.all(SCOPES.map(() => this.device.popErrorScope().catch((error: Error) => error)));
    await Promise.allSettled([outcome]);
    const [shortage, ...others] = await reports;
    const failure = others.find(Boolean);
    if (this.#loss || shortage || failure) {
      // What failed may be broken, and must not be found again.
      this.#pipelines.clear();
      if (this.#loss) throw new DeviceError(this.#loss);
      if (shortage) throw new MemoryError(`the GPU is out of memory: ${shortage.message}`);
      throw new DeviceError(`the GPU refused its work: ${failure?.message}`);
    }
    return outcome.catch((cause) => {
      if (cause instanceof SporeError) throw cause;
      // A buffer that is mapped at its creation fails in this way.
      if (cause instanceof RangeError) throw new MemoryError(`the GPU is out of memory: ${cause.message}`, { cause });
      throw new DeviceError(`the GPU failed: ${cause.message}`, { cause });
    });
  }

  pipeline(code: string): GPUComputePipeline {
    const compile = () => {
      const compute = { module: this.device.createShaderModule({ code }), entryPoint: 'main' };
      return { pipeline: this.device.createComputePipeline({ layout: 'auto', compute }), dispose() {} };
    };
    return this.#pipelines.obtain(code, compile).pipeline;
  }

  /** Lays blocks out by their lifetimes in one buffer. Those that end beyond its greatest size go to another. */
  allocate(blocks: readonly Lifetime[], usage = TENSORS, mappedAtCreation = false): Region[] {
    if (!blocks.length) return [];
    const { maxBufferSize, minStorageBufferOffsetAlignment, minUniformBufferOffsetAlignment } = this.limits;
    const alignment = Math.max(minStorageBufferOffsetAlignment, minUniformBufferOffsetAlignment);
    // A binding holds at least one element, of up to eight bytes.
    const sizes = blocks.map(({ bytes }) => roundUp(bytes || 8, 4));
    const { offsets } = planMemory(blocks.map((block, i) => ({ ...block, bytes: roundUp(sizes[i], alignment) })));
    const fits = (i: number) => offsets[i] + sizes[i] <= maxBufferSize;
    const size = sizes.reduce((end, own, i) => (fits(i) ? Math.max(end, offsets[i] + own) : end), 0);
    if (!size) throw new MemoryError(`the GPU has no buffer of more than ${maxBufferSize} bytes`);
    const surplus = blocks.filter((_, i) => !fits(i));
    const others = this.allocate(surplus, usage, mappedAtCreation);
    const buffer = this.device.createBuffer({ size, usage, mappedAtCreation });
    return offsets.map((offset, i) => (fits(i) ? { buffer, offset, size: sizes[i] } : (others.shift() as Region)));
  }

  /** Memory for one tensor. */
  reserve(bytes: number): Region {
    return this.allocate([together(bytes)])[0];
  }

  upload(contents: readonly Uint8Array[], usage = TENSORS): Region[] {
    const blocks = contents.map(({ length }) => together(length));
    const regions = this.allocate(blocks, usage, true);
    for (const buffer of new Set(regions.map(({ buffer }) => buffer))) {
      const mapped = new Uint8Array(buffer.getMappedRange());
      for (const [i, region] of regions.entries()) if (region.buffer === buffer) mapped.set(contents[i], region.offset);
      buffer.unmap();
      this.traffic.uploads++;
    }
    return regions;
  }

  /** Submits the commands, and after them fetches some regions, each with the given number of bytes. */
  async submit(encoder: GPUCommandEncoder, wanted: readonly (readonly [Region, number])[]): Promise<Uint8Array[]> {
    const blocks = wanted.map(([, bytes]) => together(bytes));
    const regions = this.allocate(blocks, MAP_READ | COPY_DST);
    try {
      for (const [i, [from]] of wanted.entries()) copy(encoder, from, regions[i]);
      this.device.queue.submit([encoder.finish()]);
      const buffers = [...new Set(regions.map(({ buffer }) => buffer))];
      this.traffic.submissions++;
      this.traffic.downloads += buffers.length;
      await Promise.all(buffers.map((buffer) => buffer.mapAsync(MAP_READ)));
      const mapped = buffers.map((buffer) => new Uint8Array(buffer.getMappedRange()));
      return regions.map(({ buffer, offset }, i) =>
        mapped[buffers.indexOf(buffer)].slice(offset, offset + wanted[i][1]),
      );
    } finally {
      destroy(regions);
    }
  }
}
