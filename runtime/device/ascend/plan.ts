/** A graph as aclnn calls, with its weights in one region of the device and its temporaries in another. */
import { itemSize } from '../../core/dtype.ts';
import { locate, UnsupportedError } from '../../core/errors.ts';
import { byteLength, formatType } from '../../core/ndarray.ts';
import { roundUp } from '../../core/shape.ts';
import { describeNode, type Graph, nodesOf } from '../../graph/graph.ts';
import { type Lifetime, planMemory } from '../../graph/memory.ts';
import type { DriverPlan } from '../driver.ts';
import { accepts } from './accepts.ts';
import { launch } from './launch.ts';
import type { Pointer } from './library.ts';
import { mappingOf } from './mappings/index.ts';
import { type Npu, type Region, Undo } from './npu.ts';
import { type Call, Program } from './program.ts';
import { type Block, View } from './view.ts';

/** Kernels move 32 bytes at a time. CANN asks for that much to spare after each part of a shared allocation. */
const BURST = 32;

interface Lowered {
  readonly inputs: readonly View[];
  readonly calls: readonly Call[];
  /** Dense. */
  readonly outputs: readonly View[];
}

function lower(graph: Graph): Lowered {
  const program = new Program();
  const viewsOf = (values: Graph['inputs']) => values.map((value) => program.viewOf(value));
  const inputs = viewsOf(graph.inputs);
  for (const node of nodesOf(graph)) {
    const mapping = mappingOf(node);
    if (!mapping || !accepts(node)) {
      throw new UnsupportedError(
        `${describeNode(node)} of ${node.inputs.map(formatType).join(', ')} does not run on Ascend`,
      );
    }
    program.node = node;
    program.define(node.outputs[0], mapping.lower(program, viewsOf(node.inputs), node));
  }
  program.node = undefined;
  return { inputs, outputs: viewsOf(graph.outputs).map((view) => program.dense(view)), calls: program.calls };
}

function lifetimesOf({ inputs, calls, outputs }: Lowered): Map<Block, Lifetime> {
  const steps = [inputs, ...calls.map(({ args, out }) => [...args, out]), outputs];
  const lifetimes = new Map<Block, Lifetime>();
  for (const [step, used] of steps.entries()) {
    for (const { block } of used.filter((arg) => arg instanceof View)) {
      const first = block.constant ? 0 : (lifetimes.get(block)?.first ?? step);
      lifetimes.set(block, { bytes: roundUp(block.bytes, BURST) + BURST, first, last: step });
    }
  }
  return lifetimes;
}

/** Gives each block its address, and uploads the constant ones together. */
function place(npu: Npu, lowered: Lowered, undo: Undo): Map<Block, Pointer> {
  const addresses = new Map<Block, Pointer>();
  const lifetimes = [...lifetimesOf(lowered)];
  for (const isConstant of [true, false]) {
    const group = lifetimes.filter(([block]) => !!block.constant === isConstant);
    const { offsets, bytes } = planMemory(group.map(([, lifetime]) => lifetime));
    const region = npu.allocate(bytes);
    undo.add(() => npu.free(region));
    const image = new Uint8Array(isConstant ? bytes : 0);
    for (const [i, [block]] of group.entries()) {
      addresses.set(block, region.address + BigInt(offsets[i]));
      if (block.constant) image.set(block.constant, offsets[i]);
    }
    npu.upload(region, image);
  }
  return addresses;
}

export function planGraph(npu: Npu, graph: Graph): DriverPlan<Region> {
  const lowered = lower(graph);
  // A library or an operator that is missing shows now, and not in the middle of a run.
  for (const { operator } of lowered.calls) npu.acl.bind(`aclnn${operator}GetWorkspaceSize`);
  const memory = new Undo();
  const places = memory.unlessDone(() => place(npu, lowered, memory));

  function submit(addressOf: (block: Block) => Pointer): void {
    const objects = new Undo();
    objects.unlessDone(() => {
      try {
        for (const call of lowered.calls) launchFor(call, addressOf, objects);
      } finally {
        npu.synchronize();
      }
    });
    objects.run();
    npu.traffic.submissions++;
  }

  function launchFor(call: Call, addressOf: (block: Block) => Pointer, objects: Undo): void {
    try {
      launch(npu, call, addressOf, objects);
    } catch (error) {
      throw locate(error, call.node && describeNode(call.node));
    }
  }

  return {
    async run(inputs, kept) {
      const lent = new Map<Block, Pointer>();
      const addressOf = (block: Block) => lent.get(block) ?? (places.get(block) as Pointer);
      const regionOf = (view: View): Region => ({
        address: addressOf(view.block) + BigInt(view.offset * itemSize(view.dtype)),
        bytes: byteLength(view),
      });
      for (const [i, input] of inputs.entries()) {
        if ('address' in input) lent.set(lowered.inputs[i].block, input.address);
        else npu.upload(regionOf(lowered.inputs[i]), input);
      }
      submit(addressOf);
      return lowered.outputs.map(regionOf).map((region, i) => (kept[i] ? npu.store(region) : npu.download(region)));
    },
    dispose: () => memory.run(),
  };
}
