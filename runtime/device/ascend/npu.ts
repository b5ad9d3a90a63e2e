/** One NPU with one stream: its life cycle and its memory. */
import { DeviceError } from '../../core/errors.ts';
import type { Library, Pointer } from './library.ts';
import { COPIES, HUGE_PAGES_FIRST } from './signatures.ts';

/** The first of those that ASCEND_RT_VISIBLE_DEVICES leaves. */
const DEVICE = 0;

export interface Region {
  readonly address: Pointer;
  readonly bytes: number;
}

/** Undoes a series of steps, last first. All are undone even if one fails, and the first failure is the one thrown. */
export class Undo {
  readonly #steps: (() => void)[] = [];

  add(step: () => void): void {
    this.#steps.push(step);
  }

  run(): void {
    const failures = [];
    for (const step of this.#steps.splice(0).reverse()) {
      try {
        step();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length) throw failures[0];
  }

  /** Does some work, and undoes everything if it fails. */
  unlessDone<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      this.add(() => {
        throw error;
      });
      this.run();
      throw error;
    }
  }
}

export class Npu {
  readonly acl: Library;
  readonly name: string;
  readonly stream: Pointer;
  readonly traffic = { uploads: 0, downloads: 0, submissions: 0 };
  readonly #undo = new Undo();
  /** What is still to be given back before the device is reset. */
  readonly #held = new Map<object, () => void>();
  #workspace: Region | undefined;

  constructor(acl: Library) {
    this.acl = acl;
    this.stream = this.#undo.unlessDone(() => this.#start());
    this.name = (acl.ask('aclrtGetSocName') as string | null) ?? 'Ascend';
  }

  #start(): Pointer {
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
  workspace(bytes: number): Pointer | null {
    if (!bytes) return null;
    if (this.#workspace && this.#workspace.bytes < bytes) {
      this.synchronize();
      this.free(this.#workspace);
      this.#workspace = undefined;
    }
    this.#workspace ??= this.allocate(bytes);
    return this.#workspace.address;
  }

  upload(to: Region, data: Uint8Array): void {
    if (!data.length) return;
    this.acl.call('aclrtMemcpy', to.address, to.bytes, data, data.length, COPIES.toDevice);
    this.traffic.uploads++;
  }

  download({ address, bytes }: Region): Uint8Array {
    const data = new Uint8Array(bytes);
    if (!bytes) return data;
    this.acl.call('aclrtMemcpy', data, bytes, address, bytes, COPIES.toHost);
    this.traffic.downloads++;
    return data;
  }

  /** A new region with these bytes, or with those of another region. */
  store(source: Uint8Array | Region): Region {
    const region = this.allocate('address' in source ? source.bytes : source.length);
    const { address, bytes } = region;
    if (!('address' in source)) this.upload(region, source);
    else if (bytes) this.acl.call('aclrtMemcpy', address, bytes, source.address, bytes, COPIES.onDevice);
    return region;
  }

  synchronize(): void {
    this.acl.call('aclrtSynchronizeStream', this.stream);
  }

  close(): void {
    for (const resource of this.#held.keys()) this.#undo.add(() => this.free(resource));
    this.#undo.run();
  }
}
