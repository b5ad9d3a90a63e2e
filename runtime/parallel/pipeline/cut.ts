/** Traces a network for one micro-batch, and cuts the graph wherever the stage changes. */
import { isFloat } from '../../core/dtype.ts';
import { UnsupportedError } from '../../core/errors.ts';
import type { TensorType } from '../../core/ndarray.ts';
import { type Graph, nodesOf } from '../../graph/graph.ts';
import { nextNodeId } from '../../graph/trace.ts';
import { currentBuilder } from '../../ops/builder.ts';
import { Value } from '../../ops/value.ts';
import { parameterIn } from '../../tensor/parameter.ts';
import { Recording, type Slot } from '../../tensor/slot.ts';

/** A stretch of the network that one stage runs without a break. */
export interface Segment {
  readonly stage: number;
  /** From the micro-batch, `taken` and `reads`, to `given`, `writes` and, in the last one, the network's results. */
  readonly graph: Graph;
  readonly taken: readonly Link[];
  readonly given: readonly Link[];
  readonly reads: readonly Slot[];
  readonly writes: readonly Slot[];
}

/**
 * A value that one segment computes and a later one uses. Labels come from the first segment too, so they match
 * the inputs even if the stages shuffle differently.
 */
export interface Link {
  readonly id: number;
  readonly value: Value;
  readonly from: number;
  readonly to: number;
  /** Whether it depends on a trainable parameter. */
  readonly hasGradient: boolean;
}

interface Cut {
  readonly segments: readonly Segment[];
  readonly results: readonly Value[];
}

interface Stretch {
  readonly stage: number;
  readonly firstNode: number;
  writes: Map<Slot, Value>;
}

export const isTrained = (slot: Slot): boolean => parameterIn(slot)?.requiresGrad ?? false;

function trainedValues(graph: Graph, reads: ReadonlyMap<Slot, Value>): Set<Value> {
  const trained = new Set([...reads].flatMap(([slot, input]) => (isTrained(slot) ? input : [])));
  for (const { inputs, outputs } of nodesOf(graph)) {
    if (!inputs.some((input) => trained.has(input))) continue;
    for (const output of outputs) if (!output.type || isFloat(output.dtype)) trained.add(output);
  }
  return trained;
}

function segmentsOf(whole: Graph, stretches: readonly Stretch[], reads: ReadonlyMap<Slot, Value>): Segment[] {
  const written = stretches.map(({ writes }) => [...writes.values()]);
  const all = { inputs: whole.inputs, outputs: [...whole.outputs, ...written.flat()] };
  const placeOf = (id: number) => stretches.findLastIndex(({ firstNode }) => firstNode <= id);
  const ends = written.with(-1, [...written[written.length - 1], ...whole.outputs]);
  const used = ends.map((values) => new Set(values));
  for (const { id, inputs } of nodesOf(all)) for (const input of inputs) used[placeOf(id)].add(input);

  const [trained, links] = [trainedValues(all, reads), [] as Link[]];
  for (const [to, values] of used.entries()) {
    for (const value of values) {
      const from = value.node ? placeOf(value.node.id) : whole.inputs.includes(value) ? 0 : to;
      if (from < to) links.push({ id: links.length, value, from, to, hasGradient: trained.has(value) });
    }
  }
  return stretches.map(({ stage, writes }, index) => {
    const [taken, given] = [links.filter(({ to }) => to === index), links.filter(({ from }) => from === index)];
    const own = [...reads].filter(([, input]) => used[index].has(input));
    const inputs = [...whole.inputs, ...taken.map(({ value }) => value), ...own.map(([, input]) => input)];
    const graph = { inputs, outputs: [...given.map(({ value }) => value), ...ends[index]] };
    return { stage, graph, taken, given, reads: own.map(([slot]) => slot), writes: [...writes.keys()] };
  });
}

/** `code` calls `enter` whenever it comes to a cell that has a stage. */
export function cut(
  types: readonly (TensorType | undefined)[],
  code: (args: readonly Value[], enter: (stage: number) => void) => readonly Value[],
): Cut {
  const [recording, inputs] = [new Recording(), types.map((type) => new Value(type))];
  const stretches: Stretch[] = [{ stage: 0, firstNode: 0, writes: new Map() }];
  // State, such as the token that orders collectives, is not handed on: each segment reads its own rank's.
  const endStretch = () => {
    stretches[stretches.length - 1].writes = new Map(recording.writes);
    recording.writes.clear();
  };
  const results = recording.run(() => {
    const tracer = currentBuilder();
    return code(inputs, (stage) => {
      if (stage === stretches[stretches.length - 1].stage) return;
      if (currentBuilder() !== tracer)
        throw new UnsupportedError(`stage ${stage} begins inside a recomputed cell, a branch, a loop or a gradient`);
      endStretch();
      stretches.push({ stage, firstNode: nextNodeId(), writes: new Map() });
    });
  });
  endStretch();
  return { segments: segmentsOf({ inputs, outputs: results }, stretches, recording.reads), results };
}
