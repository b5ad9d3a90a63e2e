/** Deno and browsers have a WebGPU of their own, which needs no sidecar. */
import { DeviceError } from '../../core/errors.ts';
import { isDeno } from '../../core/host.ts';
import type { Channel } from './channel.ts';
import { type OpenDriver, Server } from './server.ts';

export function ownWebGpu(): GPU {
  const gpu = globalThis.navigator?.gpu;
  if (gpu) return gpu;
  throw new DeviceError(
    isDeno
      ? 'this Deno has no WebGPU; start it with --unstable-webgpu'
      : 'this browser has no WebGPU, or the page comes neither over HTTPS nor from localhost',
  );
}

export function localChannel(open: OpenDriver): Channel {
  const server = new Server(open);
  const channel = {
    isOpen: true,
    exchange: (frame: Uint8Array) => server.answer(frame),
    close() {
      channel.isOpen = false;
      server.close();
    },
  };
  return channel;
}
