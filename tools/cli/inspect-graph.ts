/** `spore inspect` with --nodes, --html or --compare. */
import { basename } from 'node:path';
import { loadModel } from '../../index.ts';
import type { WatchedNetwork } from '../../lite/debug.ts';
import { FORMAT_NAMES } from '../../lite/detect.ts';
import { checkInputs } from '../../lite/inputs.ts';
import { infoOf } from '../../lite/model.ts';
import { readTensor } from '../../lite/tensor-file.ts';
import type { LoadedModel, LoadOptions, NodePlacement } from '../../lite/types.ts';
import { tally } from '../../runtime/core/counts.ts';
import { InputError, located } from '../../runtime/core/errors.ts';
import { readWith, replaceFile } from '../../runtime/core/files.ts';
import type { NDArray } from '../../runtime/core/ndarray.ts';
import { isStatic, toStoredShape } from '../../runtime/core/shape.ts';
import { describeOrigin } from '../../runtime/graph/graph.ts';
import type { Origin } from '../../runtime/ops/primitives/index.ts';
import { type Comparison, compareModels, type TensorPlace } from '../inspect/compare.ts';
import { describeNodes, type NodeFacts, openModel } from '../inspect/nodes.ts';
import { brief, modelPage, type ShownNode, typeOf } from '../inspect/page.ts';
import { figure } from '../report/html.ts';
import { Profile } from './profile.ts';
import { randomInputs } from './random-inputs.ts';
import { describeEngine, plural, print, printJson, table } from './terminal.ts';

export interface GraphFlags extends Pick<LoadOptions, 'device' | 'threads' | 'simd'> {
  readonly key?: string;
  readonly json?: boolean;
  readonly input?: string[];
  readonly output?: string;
  readonly tolerance?: number;
}

const MAX_RUNS = 10;
const MAX_MILLISECONDS = 2000;

async function readInputs({ network, name }: WatchedNetwork, files: readonly string[] = []): Promise<NDArray[]> {
  const ports = network.inputs.map(infoOf);
  if (files.length && files.length !== ports.length)
    throw new InputError(`${name} takes ${plural(ports.length, 'input')}, but --input names ${files.length}`);
  const read = (file: string, i: number) => readWith(file, (bytes) => readTensor(bytes, ports[i]));
  const given = await Promise.all(files.map(read));
  return located(name, () =>
    files.length ? checkInputs(given, ports) : randomInputs(ports, 'give a file for it with --input'),
  );
}

/** Nothing where the shapes are open and no file tells them. */
const inputsIfAny = (model: WatchedNetwork, files: string[] | undefined) =>
  files || model.network.inputs.every(({ shape }) => shape && isStatic(shape)) ? readInputs(model, files) : undefined;

export async function listNodes(path: string, { key, input, json }: GraphFlags): Promise<void> {
  const model = await openModel(path, key);
  const nodes = describeNodes(model, input && (await readInputs(model, input))).filter(({ kind }) => kind === 'node');
  const nested = model.nested.nodesIn(model.network.graph).map(({ origin, results }) => ({ ...origin, results }));
  if (json) {
    const described = nodes.map(({ name, operator, results, parameters, flops }) => {
      const tensors = results.map(({ name, type }) => ({
        name,
        dtype: type?.dtype,
        shape: type && toStoredShape(type.shape),
      }));
      return { name, operator, results: tensors, parameters, flops };
    });
    return printJson({ file: path, nodes: described, nested });
  }
  const rowOf = ({ name, operator }: Origin, type: string, tensor: string) => [
    operator,
    type,
    tensor,
    tensor === name ? '' : name,
  ];
  const rows = [
    ...nodes.flatMap((node) => node.results.map((result) => rowOf(node, typeOf(result), result.name))),
    ...nested.flatMap((node) => node.results.map((result) => rowOf(node, 'in a loop or branch', result.name))),
  ];
  const lines = table([['Operator', 'Type', 'Tensor', 'Node, if named otherwise'], ...rows], '');
  print(lines.join('\n'));
}

/** Each node's best time, as other work on the machine can only add to it. */
async function profileOf(model: LoadedModel, inputs: NDArray[] | undefined): Promise<Profile> {
  const profile = new Profile();
  if (!inputs) return profile;
  const best = await model.profile(inputs);
  const end = performance.now() + MAX_MILLISECONDS;
  for (let run = 0; run < MAX_RUNS && performance.now() < end; run++) {
    for (const [i, timing] of (await model.profile(inputs)).entries())
      if (timing.duration < best[i].duration) best[i] = timing;
  }
  profile.add(best);
  return profile;
}

/** A loaded model tells of its nodes by name, so those that share one get nothing. */
function withRuns(nodes: readonly NodeFacts[], { placement }: LoadedModel, profile: Profile): ShownNode[] {
  const times = new Map(profile.rowsBy('name').map(({ name, average }) => [name, average]));
  const steps = new Map<string, NodePlacement[]>();
  for (const step of placement) {
    const own = steps.get(step.name) ?? [];
    own.push(step);
    steps.set(step.name, own);
  }
  const labels = nodes.map(({ kind, name, operator }) => (kind === 'node' ? name || operator : undefined));
  const uses = tally(labels);
  return nodes.map((node, i) => {
    const label = labels[i];
    if (label === undefined || uses.get(label) !== 1 || !placement.length)
      return { ...node, devices: undefined, milliseconds: undefined };
    const distinct = <K extends keyof NodePlacement>(key: K) => [
      ...new Set(steps.get(label)?.map((step) => step[key])),
    ];
    return { ...node, devices: distinct('device'), kernels: distinct('kernel'), milliseconds: times.get(label) };
  });
}

export async function writePage(path: string, flags: GraphFlags): Promise<void> {
  const { key, device, threads, simd, input, output = `${basename(path)}.html` } = flags;
  const opened = await openModel(path, key);
  const inputs = await inputsIfAny(opened, input);
  const described = describeNodes(opened, inputs);
  const model = await loadModel(path, { key, device, threads, simd });
  const profile = await profileOf(model, inputs);
  const nodes = withRuns(described, model, profile);
  const operators = profile.rowsBy('operator');
  const count = nodes.filter(({ kind }) => kind === 'node').length;
  const sumOf = (cost: 'parameters' | 'flops') => brief(nodes.reduce((total, node) => total + node[cost], 0));
  const time = figure(operators.reduce((total, { average }) => total + average, 0));
  const open = 'unknown, as the shapes are open; give files with --input';
  const facts = [
    ['Format', FORMAT_NAMES[opened.format]],
    ['Nodes', count.toLocaleString('en-US')],
    ['Parameters', sumOf('parameters')],
    ['FLOPs', inputs ? `${sumOf('flops')} in products and convolutions` : open],
    ['Time', inputs ? `${time} ms on ${input?.join(', ') ?? 'random input'}` : open],
    ['Runs with', describeEngine(model)],
  ] as const;
  await replaceFile(output, modelPage({ title: basename(path), facts, nodes, operators }));
  model.dispose();
  if (flags.json) printJson({ output, nodes: count });
  else print(`${output}: ${plural(count, 'node')}`);
}

const describePlace = (place: TensorPlace): string =>
  `${describeOrigin(place)}, which gives ${place.tensor === place.name ? '' : `"${place.tensor}", `}${place.type}`;

function verdictOf({ agree, parting }: Comparison, first: string, second: string): string[] {
  if (agree) return [`${second} agrees with ${first}.`];
  if (!parting) return [`Each tensor of ${second} is in ${first} too, but their outputs differ.`];
  const { nearest } = parting;
  return [
    `${second} parts from ${first} at`,
    `  ${describePlace(parting)}`,
    nearest
      ? `Nearest to that in ${first}, at a distance of ${figure(nearest.distance)}, is\n  ${describePlace(nearest)}`
      : `No tensor of ${first} is like it.`,
  ];
}

export async function compare(first: string, second: string, flags: GraphFlags): Promise<void> {
  const [a, b] = [await openModel(first, flags.key), await openModel(second, flags.key)];
  const comparison = await compareModels(a, b, await readInputs(a, flags.input), flags.tolerance);
  if (!comparison.agree) process.exitCode = 2;
  if (flags.json) return printJson(comparison);
  const { outputs, tolerance } = comparison;
  const rows = outputs.map(({ name, distance }) => [name, distance < Infinity ? figure(distance) : 'like none']);
  print(...verdictOf(comparison, first, second), `Distances of the outputs (tolerance ${tolerance})`, ...table(rows));
}
