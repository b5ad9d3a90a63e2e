import { DeviceError } from '../../core/errors.ts';
import type { Driver } from '../driver.ts';
import { Context, type Region } from './context.ts';
import { prepare, type Resident } from './plan.ts';

/** Those that a plan can meet. A device gets the best that its adapter has, and not WebGPU's modest defaults. */
const LIMITS = [
  'maxBufferSize',
  'maxStorageBufferBindingSize',
  'maxStorageBuffersPerShaderStage',
  'maxComputeWorkgroupsPerDimension',
] as const;

const SOFTWARE = /swiftshader|llvmpipe|lavapipe|softpipe|basic render|\bwarp\b/i;

/** Dawn frees its instance with this object, though a device may still need it. */
const instances = new Set<GPU>();

export async function openGpu(gpu: GPU): Promise<Driver<Resident>> {
  instances.add(gpu);
  const found = await gpu.requestAdapter({ powerPreference: 'high-performance' });
  if (!found) throw new DeviceError('WebGPU finds no adapter');
  const requiredLimits = Object.fromEntries(LIMITS.map((name) => [name, found.limits[name]]));
  const device = await found.requestDevice({ requiredLimits }).catch((cause) => {
    throw new DeviceError(`the GPU cannot be opened: ${cause.message}`, { cause });
  });
  const { minStorageBufferOffsetAlignment, minUniformBufferOffsetAlignment } = device.limits;
  const limits = { ...requiredLimits, minStorageBufferOffsetAlignment, minUniformBufferOffsetAlignment };
  const context = new Context(device, limits);

  const { vendor, architecture, device: model, description, isFallbackAdapter } = found.info;
  const name = description || `${vendor} ${architecture}`.trim() || 'WebGPU';
  const isSoftware = isFallbackAdapter || SOFTWARE.test(`${name} ${architecture} ${model}`);
  return {
    adapter: { kind: 'gpu', name, isSoftware, limits },
    traffic: context.traffic,
    prepare: (graph) => prepare(context, graph),
    write(bytes) {
      const resident: Resident = { bytes: bytes.length };
      const ready = context.guard(() => {
        [resident.region] = context.upload([bytes]);
      });
      // A failure is reported to whoever uses the buffer.
      ready.catch(() => {});
      return Object.assign(resident, { ready });
    },
    async read({ region, bytes, ready }) {
      await ready;
      const fetch = () => context.submit(device.createCommandEncoder(), [[region as Region, bytes]]);
      return (await context.guard(fetch))[0];
    },
    free: ({ region }) => region?.buffer.destroy(),
    close: () => context.close(),
  };
}
