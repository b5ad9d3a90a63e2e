import { DeviceError, InputError, locate } from '../../core/errors.ts';
import { byteLength, bytesOf } from '../../core/ndarray.ts';
import { roundUp } from '../../core/shape.ts';
import { describeNode, type Graph, nodesOf } from '../../graph/graph.ts';
import type { DriverPlan, Operand } from '../driver.ts';
import type { Block, View } from '../view.ts';
import { type Context, copy, destroy, NUMBERS, type Region } from './context.ts';
import { lowerNode } from './launchers/index.ts';
import { GpuLowering, type Launch } from './lowering.ts';

/** A tensor that stays on the device between runs. */
export interface Resident {
  readonly bytes: number;
  /** Absent if it could not be made; `ready` then says why. */
  region?: Region;
  readonly ready?: Promise<void>;
}

interface Dispatch {
  readonly pipeline: GPUComputePipeline;
  readonly bindings: GPUBindGroup;
  readonly grid: Launch['grid'];
}

function numbersOf({ numbers }: Launch): Uint8Array {
  const words = new Int32Array(roundUp(numbers.length, 4));
  words.set(numbers);
  return bytesOf(words);
}

/** The launches of a graph, and where its inputs and outputs lie. */
function lower(graph: Graph, context: Context): { lowering: GpuLowering; inputs: View[]; outputs: View[] } {
  const lowering = new GpuLowering(context.limits);
  const inputs = graph.inputs.map((input) => lowering.result(input));
  for (const node of nodesOf(graph)) lowerNode(lowering, node);
  const outputs = graph.outputs.map((output) => {
    const view = lowering.dense(output);
    if (!view.offset && view.block.bytes === byteLength(view)) return view;
    // Copies between buffers move whole words, so a part of a block gets one of its own.
    const whole = lowering.tensor(view);
    lowering.copy(view, whole);
    return whole;
  });
  const end = lowering.launches.length;
  for (const { block } of [...inputs, ...lowering.faults]) [block.first, block.last] = [-1, Math.max(block.last, -1)];
  for (const { block } of [...outputs, ...lowering.faults])
    [block.first, block.last] = [Math.min(block.first, end), end];
  return { lowering, inputs, outputs };
}

export async function prepare(context: Context, graph: Graph): Promise<DriverPlan<Resident>> {
  const { device } = context;
  const { lowering, inputs, outputs } = lower(graph, context);
  const { faults } = lowering;
  const regions = new Map<Block | Launch, Region>();
  const regionOf = (key: Block | Launch) => regions.get(key) as Region;
  const settle = (keys: readonly (Block | Launch)[], places: readonly Region[]) => {
    for (const [i, key] of keys.entries()) regions.set(key, places[i]);
  };

  function bind(launch: Launch): Dispatch {
    const pipeline = context.pipeline(launch.text);
    const entries = [launch, ...launch.blocks].map((key, binding) => ({ binding, resource: regionOf(key) }));
    const bindings = device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries });
    return { pipeline, bindings, grid: launch.grid };
  }

  const dispatches = await context
    .guard(() => {
      const { launches, constants, blocks } = lowering;
      const temporaries = blocks.filter(({ first, last }) => first <= last);
      // Sizes and positions are constants too, but no kernel reads them.
      const used = new Set([...launches.flatMap((launch) => launch.blocks), ...outputs.map(({ block }) => block)]);
      const weights = [...constants].filter(([block]) => used.has(block));
      settle(temporaries, context.allocate(temporaries));
      settle(
        weights.map(([block]) => block),
        context.upload(weights.map(([, bytes]) => bytes)),
      );
      settle(launches, context.upload(launches.map(numbersOf), NUMBERS));
      constants.clear();
      return launches.map(bind);
    })
    .catch((error) => {
      destroy(regions.values());
      throw error;
    });

  /** Everything up to the submission is synchronous, so runs that overlap cannot disturb each other. */
  async function submit(operands: readonly Operand<Resident>[], results: readonly (Resident | undefined)[]) {
    const encoder = device.createCommandEncoder();
    const uploaded = context.upload(operands.filter((operand) => operand instanceof Uint8Array));
    try {
      const unused = [...uploaded];
      for (const [i, operand] of operands.entries()) {
        const source = operand instanceof Uint8Array ? unused.shift() : operand.region;
        copy(encoder, source as Region, regionOf(inputs[i].block));
      }
      for (const { buffer, offset, size } of faults.map(({ block }) => regionOf(block))) {
        encoder.clearBuffer(buffer, offset, size);
      }
      const pass = encoder.beginComputePass();
      for (const { pipeline, bindings, grid } of dispatches) {
        pass.setPipeline(pipeline);
        pass.setBindGroup(0, bindings);
        pass.dispatchWorkgroups(...grid);
      }
      pass.end();
      for (const [i, result] of results.entries()) {
        if (!result) continue;
        result.region = context.reserve(result.bytes);
        copy(encoder, regionOf(outputs[i].block), result.region);
      }
      const wanted = [...faults, ...outputs.filter((_, i) => !results[i])];
      return await context.submit(
        encoder,
        wanted.map(({ block }) => [regionOf(block), block.bytes]),
      );
    } finally {
      destroy(uploaded);
    }
  }

  return {
    async run(operands, kept) {
      const sizes = operands.map((operand) => (operand instanceof Uint8Array ? operand.length : operand.bytes));
      const expected = inputs.map(byteLength);
      if (`${sizes}` !== `${expected}`) throw new DeviceError(`the inputs have [${sizes}] bytes, not [${expected}]`);
      const results = outputs.map((view, i): Resident | undefined =>
        kept[i] ? { bytes: byteLength(view) } : undefined,
      );
      try {
        const written = operands.map((operand) => (operand instanceof Uint8Array ? undefined : operand.ready));
        const fetched = await context.guard(() => submit(operands, results)).finally(() => Promise.all(written));
        const fault = faults[fetched.splice(0, faults.length).findIndex(([flag]) => flag)];
        if (fault) throw locate(new InputError(fault.message), fault.node && describeNode(fault.node));
        return results.map((result) => result ?? (fetched.shift() as Uint8Array));
      } catch (error) {
        destroy(results.flatMap((result) => result?.region ?? []));
        throw error;
      }
    },
    dispose: () => destroy(regions.values()),
  };
}
