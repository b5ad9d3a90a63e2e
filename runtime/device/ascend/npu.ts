/** One NPU with one stream: its life cycle and its memory. */
import { DeviceError } from '../../core/errors.ts';
import { noTraffic, type Operand } from '../driver.ts';
import type { Address, Library } from './library.ts';
import { COPIES, HUGE_PAGES_FIRST } from './signatures.ts';
import { orUndo, Undo } from './undo.ts';

/** The first of those that ASCEND_RT_VISIBLE_DEVICES leaves. */
const DEVICE = 0;

export interface Region {
  readonly address: Address;
  readonly bytes: number;
}

export class Npu {
  readonly acl: Library;
  readonly name: string;
  readonly stream: Address;
  readonly traffic = noTraffic();
  readonly #undo = new Undo();
  /** What is still to be given back before the device is reset. */
  readonly #held = new Map<object, () => void>();
  #workspace: Region | undefined;

  constructor(acl: Library) {
    this.acl = acl;
    this.stream = orUndo(this.#undo, () => this.#start());
    this.name = (acl.ask('aclrtGetSocName') as string | null) ?? 'Ascend';
  }

  #start(): Address {
    const { acl } = this;
    const [count, stream] = [new Uint32Array(1), new BigUint64Array(1)];
    acl.call('aclInit', null);
    this.#undo.add(() => acl.call('aclFinalize'));
    acl.call('aclrtGetDeviceCount', count);
    if (!count[0]) throw new DeviceError('CANN is installed, but finds no NPU');
    acl.call('aclrtSetDevice', DEVICE);
    this.#undo.add(() => acl.call('aclrtResetDevice', DEVICE));
    acl.call('aclrtCreateStream', stream);
    this.#undo.add(() => acl.call('aclrtDestroyStream', stream[0]));
    return stream[0];
  }

  /** `release` is called once: by `free`, or else by `close`. */
  hold<T extends object>(resource: T, release: () => void): T {
    this.#held.set(resource, release);
    return resource;
  }

  free(resource: object): void {
    const release = this.#held.get(resource);
    this.#held.delete(resource);
    release?.();
  }

  allocate(bytes: number): Region {
    const result = new BigUint64Array(1);
    // AscendCL refuses a size of zero.
    this.acl.call('aclrtMalloc', result, bytes || 1, HUGE_PAGES_FIRST);
    return this.hold({ address: result[0], bytes }, () => this.acl.call('aclrtFree', result[0]));
  }

  /** One workspace serves all operators, as the stream runs them in turn. */
  workspace(bytes: number): Address | null {
    if (!bytes) return null;
    if (this.#workspace && this.#workspace.bytes < bytes) {
      this.synchronize();
      this.free(this.#workspace);
      this.#workspace = undefined;
    }
    this.#workspace ??= this.allocate(bytes);
    return this.#workspace.address;
  }

  fill(to: Region, source: Operand<Region>): void {
    const [from, bytes] = 'address' in source ? [source.address, source.bytes] : [source, source.length];
    if (!bytes) return;
    const direction = from === source ? COPIES.toDevice : COPIES.onDevice;
    this.acl.call('aclrtMemcpy', to.address, to.bytes, from, bytes, direction);
    if (direction === COPIES.toDevice) this.traffic.uploads++;
  }

  download({ address, bytes }: Region): Uint8Array {
    const data = new Uint8Array(bytes);
    if (!bytes) return data;
    this.acl.call('aclrtMemcpy', data, bytes, address, bytes, COPIES.toHost);
    this.traffic.downloads++;
    return data;
  }

  store(source: Operand<Region>): Region {
    const region = this.allocate('address' in source ? source.bytes : source.length);
    this.fill(region, source);
    return region;
  }

  /** The results of a run, whose own memory the next run will use. */
  handOver(results: readonly Region[], kept: readonly boolean[]): Operand<Region>[] {
    const copies = new Undo();
    const keep = (result: Region) => {
      const copy = this.store(result);
      copies.add(() => this.free(copy));
      return copy;
    };
    return orUndo(copies, () => results.map((result, i) => (kept[i] ? keep(result) : this.download(result))));
  }

  synchronize(): void {
    this.acl.call('aclrtSynchronizeStream', this.stream);
  }

  close(): void {
    for (const resource of this.#held.keys()) this.#undo.add(() => this.free(resource));
    this.#undo.run();
  }
}
