/** A graph as aclnn calls, with its weights in one region of the device and its temporaries in another. */
import { UnsupportedError } from '../../core/errors.ts';
import { byteLength, formatType } from '../../core/ndarray.ts';
import { roundUp } from '../../core/shape.ts';
import { describeNode, type Graph, nodesOf } from '../../graph/graph.ts';
import { planMemory } from '../../graph/memory.ts';
import type { DriverPlan } from '../driver.ts';
import type { Block, View } from '../view.ts';
import { accepts } from './accepts.ts';
import { submit } from './launch.ts';
import type { Address } from './library.ts';
import { AscendLowering, type Call, isView } from './lowering.ts';
import { mappingOf } from './mappings/index.ts';
import type { Npu, Region } from './npu.ts';
import { orUndo, Undo } from './undo.ts';

/** CANN asks that each part of a shared allocation be rounded up to this many bytes, with as many to spare. */
const SLACK = 32;

interface Program {
  readonly inputs: readonly View[];
  readonly calls: readonly Call[];
  /** Dense. */
  readonly outputs: readonly View[];
}

function lower(graph: Graph, lowering: AscendLowering): Program {
  const inputs = graph.inputs.map((input) => lowering.result(input));
  for (const node of nodesOf(graph)) {
    const mapping = mappingOf(node);
    lowering.owner = describeNode(node);
    if (!mapping || !accepts(node)) {
      throw new UnsupportedError(
        `${lowering.owner} of ${node.inputs.map(formatType).join(', ')} does not run on Ascend`,
      );
    }
    const operands = node.inputs.map((input) => lowering.view(input));
    lowering.bind(node.outputs[0], mapping.lower(lowering, operands, node));
  }
  return { inputs, outputs: graph.outputs.map((output) => lowering.dense(output)), calls: lowering.calls };
}

/** The blocks that are used, each marked with its first and last step. */
function markLifetimes({ inputs, calls, outputs }: Program): Block[] {
  const steps = [inputs, ...calls.map(({ args, out }) => [...args.filter(isView), out]), outputs];
  for (const [step, views] of steps.entries()) {
    for (const { block } of views) [block.first, block.last] = [Math.min(block.first, step), step];
  }
  return [...new Set(steps.flat().map(({ block }) => block))];
}

/** Gives each block its address, and uploads the constant ones together. */
function place(npu: Npu, blocks: Block[], constants: ReadonlyMap<Block, Uint8Array>, undo: Undo): Map<Block, Address> {
  const addresses = new Map<Block, Address>();
  for (const isConstant of [true, false]) {
    const group = blocks.filter((block) => constants.has(block) === isConstant);
    const { offsets, bytes } = planMemory(
      group.map(({ bytes, first, last }) => ({
        bytes: roundUp(bytes, SLACK) + SLACK,
        first: isConstant ? 0 : first,
        last,
      })),
    );
    const region = npu.allocate(bytes);
    undo.add(() => npu.free(region));
    const image = new Uint8Array(isConstant ? bytes : 0);
    for (const [i, block] of group.entries()) {
      addresses.set(block, region.address + BigInt(offsets[i]));
      if (isConstant) image.set(constants.get(block) as Uint8Array, offsets[i]);
    }
    npu.fill(region, image);
  }
  return addresses;
}

function planOf(npu: Npu, program: Program, places: ReadonlyMap<Block, Address>, memory: Undo): DriverPlan<Region> {
  return {
    async run(inputs, kept) {
      const lent = new Map<Block, Address>();
      const addressOf = (block: Block) => lent.get(block) ?? (places.get(block) as Address);
      const regionOf = (x: View): Region => ({ address: addressOf(x.block) + BigInt(x.offset), bytes: byteLength(x) });
      for (const [i, input] of inputs.entries()) {
        if ('address' in input) lent.set(program.inputs[i].block, input.address);
        else npu.fill(regionOf(program.inputs[i]), input);
      }
      submit(npu, program.calls, addressOf);
      return npu.handOver(program.outputs.map(regionOf), kept);
    },
    dispose: () => memory.run(),
  };
}

export function planGraph(npu: Npu, graph: Graph): DriverPlan<Region> {
  const [lowering, memory] = [new AscendLowering(), new Undo()];
  const program = lower(graph, lowering);
  // A library or an operator that is missing shows now, and not in the middle of a run.
  for (const { operator } of program.calls) npu.acl.bind(`aclnn${operator}GetWorkspaceSize`);
  const places = orUndo(memory, () => place(npu, markLifetimes(program), lowering.constants, memory));
  return planOf(npu, program, places, memory);
}
