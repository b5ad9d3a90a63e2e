/** Reads a model with its inner tensors in view. Nothing loads this file until they are asked for. */
import { isFloat } from '../runtime/core/dtype.ts';
import { located, OptionError } from '../runtime/core/errors.ts';
import { Names } from '../runtime/core/names.ts';
import type { FileNode, Watch } from '../runtime/formats/reader.ts';
import { describeOrigin, type Network } from '../runtime/graph/graph.ts';
import { replay } from '../runtime/graph/rewrite.ts';
import { trace, tracing, withOrigin } from '../runtime/graph/trace.ts';
import { defer } from '../runtime/ops/composites/control.ts';
import { nanObserver, observed } from '../runtime/ops/composites/observe.ts';
import type { Origin } from '../runtime/ops/primitives/index.ts';
import type { Value } from '../runtime/ops/value.ts';
import { type NestedNode, NestedTensors, nameOfResult } from './nested.ts';
import { type FindReader, type ModelFile, type OpenedNetwork, readNetwork } from './source.ts';
import type { LoadOptions } from './types.ts';

export interface InnerTensor {
  /** As the file spells it, with a number if that is taken. */
  readonly name: string;
  readonly stored: Value;
  /** The numbers that it stands for, which differ from `stored` if that is quantised. */
  readonly real: Value;
}

/** A node of the file that runs exactly once. */
export interface InnerNode extends Pick<FileNode, 'origin' | 'inputs'> {
  readonly results: readonly InnerTensor[];
}

export interface WatchedNetwork extends OpenedNetwork {
  readonly nodes: readonly InnerNode[];
  readonly nested: NestedTensors;
}

const SUGGESTIONS = 3;

/** What follows reads the check's copy, so the check runs, and nothing is fused across it. */
function checkedResults({ origin, inputs, outputs }: FileNode): Value[] {
  const [observer, given] = [nanObserver(describeOrigin(origin)), new Set(inputs)];
  const check = ([y, ...operands]: readonly Value[]) => [
    isFloat(y.dtype) ? observed(y, [y, ...operands], observer, false) : y,
  ];
  const isPlain = (y: Value) => y.constant || given.has(y) || (y.type && !isFloat(y.dtype));
  return outputs.map((y) => (isPlain(y) ? y : defer([y, ...inputs], 1, check)[0]));
}

export async function readWatched(
  file: ModelFile,
  findReader: FindReader,
  { extraOutputs, stopAtNaN }: Pick<LoadOptions, 'extraOutputs' | 'stopAtNaN'> = {},
): Promise<WatchedNetwork> {
  const [nodes, taken, nested] = [[] as InnerNode[], new Names(), new NestedTensors(extraOutputs)];
  const watch: Watch = (node) => {
    const { origin, inputs, realOf } = node;
    return withOrigin(origin, () => {
      const outputs = stopAtNaN ? checkedResults(node) : node.outputs;
      if (node.isNested) return nested.watch(node, outputs);
      const results = outputs.map((stored, i) => ({
        name: taken.claim(nameOfResult(node, i)),
        stored,
        real: realOf?.(stored, i) ?? stored,
      }));
      nodes.push({ origin, inputs, results });
      return outputs;
    });
  };
  return { ...(await readNetwork({ ...file, watch }, findReader)), nodes, nested };
}

function trigramsOf(name: string): Set<string> {
  const text = ` ${name.toLowerCase()} `;
  return new Set(Array.from({ length: text.length - 2 }, (_, i) => text.slice(i, i + 3)));
}

function refuseName(wanted: string, names: readonly string[]): never {
  const own = trigramsOf(wanted);
  const scored = names.map((name) => {
    const theirs = [...trigramsOf(name)];
    const shared = theirs.filter((trigram) => own.has(trigram)).length;
    return { name, likeness: shared / (own.size + theirs.length - shared) };
  });
  const near = scored.filter(({ likeness }) => likeness).sort((a, b) => b.likeness - a.likeness);
  const quoted = near.slice(0, SUGGESTIONS).map(({ name }) => `"${name}"`);
  throw new OptionError(
    `there is no tensor or node "${wanted}"` +
      `${near.length ? `; the nearest are ${quoted.join(', ')}` : ''}. \`spore inspect --nodes\` lists them`,
  );
}

/** A tensor to give. MindIR's loops begin with a call, so the first trip of a nested node may have a plain value. */
interface Extra {
  readonly name: string;
  readonly real?: Value | undefined;
  readonly isNested?: boolean;
}

/** A tensor's name counts for more than a node's, which stands for all the node's results. */
function byName(nodes: readonly { origin: Origin; results: readonly Extra[] }[]): [string, readonly Extra[]][] {
  const whole = nodes.map(({ origin, results }): [string, readonly Extra[]] => [origin.name, results]).reverse();
  return whole.concat(
    nodes.flatMap(({ results }) => results.map((result): [string, Extra[]] => [result.name, [result]])),
  );
}

function findExtras({ network, nodes, nested }: WatchedNetwork, wanted: readonly string[]): Extra[] {
  const inner = wanted.length ? nested.nodesIn(network.graph) : [];
  const identify = (origin: Origin, { name }: Extra) => `${describeOrigin(origin)} ${name}`;
  const nestedOnes = new Set(inner.flatMap(({ origin, results }) => results.map((result) => identify(origin, result))));
  const marked = ({ origin, results }: NestedNode) => ({
    origin,
    results: results.map((result) => ({ ...result, isNested: nestedOnes.has(identify(origin, result)) })),
  });
  const named = new Map([inner, nodes].flatMap((list) => byName(list.map(marked))));
  return wanted.flatMap((name) => named.get(name) ?? refuseName(name, [...named.keys()]));
}

function withExtraOutputs(watched: WatchedNetwork, wanted: readonly string[]): Network {
  const {
    network: { graph, inputs, outputs },
    nested,
  } = watched;
  const extras = findExtras(watched, wanted);
  const ports = { inputs, outputs: [...outputs, ...extras.map(({ name }) => ({ name }))] };
  const plain = [...graph.outputs, ...extras.flatMap(({ real }) => real ?? [])];
  const given = tracing(() =>
    extras.map(({ name, isNested, real }) => (isNested ? nested.recall(name, plain, real) : (real as Value))),
  );
  const whole = { inputs: graph.inputs, outputs: [...graph.outputs, ...given] };
  if (!extras.some(({ isNested }) => isNested)) return { ...ports, graph: whole };
  const types = graph.inputs.map(({ type }) => type);
  return {
    ...ports,
    graph: trace(types, (args) =>
      replay(
        whole,
        args.map((arg) => nested.afresh(arg)),
      ),
    ),
  };
}

export async function readForDebugging(
  file: ModelFile,
  findReader: FindReader,
  { extraOutputs = [], stopAtNaN = false }: LoadOptions,
): Promise<OpenedNetwork> {
  if (!Array.isArray(extraOutputs) || extraOutputs.some((name) => typeof name !== 'string'))
    throw new OptionError('extraOutputs must be a list of names');
  if (typeof stopAtNaN !== 'boolean') throw new OptionError('stopAtNaN must be true or false');
  const watched = await readWatched(file, findReader, { extraOutputs, stopAtNaN });
  return located(file.name, () => ({
    network: withExtraOutputs(watched, extraOutputs),
    format: file.format,
    name: file.name,
  }));
}
