import type { NDArray } from '../../../runtime/core/ndarray.ts';
import { product } from '../../../runtime/core/shape.ts';
import { cpuEvaluate, openCpu } from '../../../runtime/device/cpu.ts';
import { AcceleratedSession, chooseAccelerator } from '../../../runtime/device/offload/accelerated.ts';
import type { Accelerator } from '../../../runtime/device/offload/accelerator.ts';
import { fuseFor } from '../../../runtime/device/stage.ts';
import type { WasmDevice } from '../../../runtime/device/wasm/device.ts';
import { measurePeak } from '../../../runtime/device/wasm/peak.ts';
import { trace } from '../../../runtime/graph/trace.ts';
import { apply } from '../../../runtime/ops/builder.ts';
import { concat } from '../../../runtime/ops/composites/shape.ts';
import { constant, scalar, type Value } from '../../../runtime/ops/value.ts';
import type { Engine, KernelJob, Precision, Prepared } from '../job.ts';
import { PRECISIONS } from '../kernels.ts';
import { variantOf } from './variant.ts';

function kernel({ kind, stride }: KernelJob, operands: readonly Value[]): Value {
  const [x] = operands;
  if (kind === 'matmul') return apply('matmul', operands, { transposeA: false, transposeB: false });
  if (kind === 'attention') return apply('attention', operands, { scale: x.size(-1) ** -0.5, causal: false });
  if (kind === 'softmax') return apply('softmax', operands, { axis: 1, log: false });
  if (kind === 'layernorm') return apply('layerNorm', operands, { axis: 1, epsilon: 1e-5 });
  const groups = kind === 'depthwise' ? x.size(-1) : 1;
  return apply('conv', operands, { strides: [stride, stride], dilations: [1, 1], padding: 'same', groups });
}

/** GB/s of a copy that reads and writes `bytes` in all. */
function measureCopy(device: WasmDevice, bytes: number): number {
  const half = { dtype: 'float32', shape: [Math.ceil(bytes / 16)] } as const;
  const plan = device.prepare(trace([half, half], (halves) => [concat(halves, 0)]));
  let best = Infinity;
  for (const deadline = performance.now() + 50; performance.now() < deadline; ) {
    const start = performance.now();
    plan.program.run();
    best = Math.min(best, performance.now() - start);
  }
  plan.dispose();
  return bytes / best / 1e6;
}

type Compute = (operands: readonly Value[]) => Value;

/** The time includes the journey of the operands and the result. */
function onAccelerator(accelerator: Accelerator, cpu: WasmDevice, inputs: NDArray[], compute: Compute): Prepared {
  const graph = trace(inputs, (operands) => [compute(operands)]);
  const session = new AcceleratedSession(graph, accelerator, cpu, false);
  return {
    variant: variantOf(cpu.build, { adapter: accelerator.adapter, placement: session.placement }),
    run: () => session.run(inputs),
    outputs: async () => (await session.run(inputs)).map(({ data }) => data),
  };
}

function onCpu(device: WasmDevice, inputs: NDArray[], compute: Compute): Prepared {
  // Naming the inputs as outputs too keeps the plan from reusing their memory between runs.
  const graph = trace(inputs, (operands) => [compute(operands), ...operands]);
  const plan = device.prepare(fuseFor(device, graph, cpuEvaluate));
  return {
    variant: device.build,
    run: () => plan.program.run(),
    outputs: async () => [plan.run(inputs)[0].data],
    peaks: (bytes) => ({ gflops: device.threads * measurePeak(device, 50), gbs: bytes && measureCopy(device, bytes) }),
  };
}

/** Operands lie between -0.5 and 0.5, so that a product of two has a deviation of 1/12. */
function quantizedKernel(
  prepare: (inputs: NDArray[], compute: Compute) => Prepared,
  job: KernelJob,
  precision: Precision,
  data: readonly Float32Array[],
): Prepared {
  const round = (i: number, top: number): [levels: NDArray, scale: number] => [
    { dtype: 'int8', shape: job.inputs[i].shape, data: new Int8Array(data[i].map((x) => Math.round(2 * top * x))) },
    0.5 / top,
  ];
  const grid = (scale: number) => [scalar(scale, 'float32'), scalar(0, 'float32')];
  const real = (levels: Value, scale: number) => apply('dequantize', [levels, ...grid(scale)], {});
  const [weights, weightScale] = round(1, 2 ** (PRECISIONS[precision].bits - 1) - 1);
  const multiply = (x: Value) => kernel(job, [x, real(constant(weights), weightScale)]);
  if (precision !== 'int8') return prepare([{ ...job.inputs[0], data: data[0] }], ([x]) => multiply(x));

  const [levels, scale] = round(0, 127);
  const depth = job.kind === 'matmul' ? weights.shape[0] : product(weights.shape.slice(1));
  // Six deviations to either side.
  const step = (6 * Math.sqrt(depth)) / 12 / 127;
  const prepared = prepare([levels], ([x]) =>
    apply('quantize', [multiply(real(x, scale)), ...grid(step)], { dtype: 'int8', halves: 'even' }),
  );
  const outputs = async () =>
    (await prepared.outputs()).map((own) => Float32Array.from(own, (level) => Number(level) * step));
  return { ...prepared, outputs };
}

/** Like the peers, the CPU is timed on operands that are already in its memory. */
export const sporeKernel: Engine<KernelJob> = async (job, data, settings) => {
  const { device } = await openCpu(settings);
  const { device: wanted = 'cpu' } = settings;
  const accelerator = wanted === 'cpu' ? undefined : (await chooseAccelerator(wanted)).accelerator;
  const prepare = (inputs: NDArray[], compute: Compute) =>
    accelerator ? onAccelerator(accelerator, device, inputs, compute) : onCpu(device, inputs, compute);
  if (job.precision) return quantizedKernel(prepare, job, job.precision, data);
  const arrays = job.inputs.map(({ dtype, shape }, i) => ({ dtype, shape, data: data[i] }));
  const inputs = arrays.slice(0, arrays.length - job.weights);
  const weights = arrays.slice(inputs.length).map(constant);
  return prepare(inputs, (operands) => kernel(job, [...operands, ...weights]));
};
