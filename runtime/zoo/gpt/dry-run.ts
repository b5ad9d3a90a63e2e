/** What a job would need. The model is built for a rank of each stage, but a weight is made only when it is read. */
import type { Parameter } from '../../../index.ts';
import { checkCount, checkNumber, withDefaults } from '../../core/options.ts';
import { span, sum } from '../../core/shape.ts';
import { checkConfig, chunksOf, type PartialConfig, queryGroupsOf } from './config.ts';
import { capacityOf } from './layers.ts';
import { type Group, Mesh } from './mesh.ts';
import { GPT } from './model.ts';
import { optimizerOf } from './optimizer.ts';

export interface DryRunOptions {
  /** By default, the fewest that `parallel_config` allows. */
  readonly ranks?: number | undefined;
  /** By default 4, which is what WebAssembly can address. */
  readonly deviceGib?: number | undefined;
}

/** The needs of each rank of a pipeline stage. */
export interface StageNeeds {
  readonly parameters: number;
  /** In bytes. `activations` is an estimate, and so is `peak`. */
  readonly memory: Record<'weights' | 'gradients' | 'optimizer' | 'activations' | 'peak', number>;
  /** The bytes that it sends in a step, with collectives as rings. */
  readonly traffic: Record<'tensor' | 'pipeline' | 'expert' | 'data', number>;
  readonly fits: boolean;
}

export interface DryRun {
  readonly parameters: number;
  readonly ranks: number;
  readonly deviceGib: number;
  readonly stages: StageNeeds[];
}

/** The 16-bit floats too are held, and sent, in four bytes. */
const BYTES = 4;

const countOf = (tensors: readonly Parameter[]): number => sum(tensors.map(({ size }) => size));

/** The share of a whole tensor that a rank sends to gather or scatter it. Summing it takes both. */
const sent = ({ size }: Group): number => (size - 1) / size;

const greatestDivisor = (a: number, b: number): number => (b ? greatestDivisor(b, a % b) : a);

/** Over how many ranks the distributed optimiser spreads the state of a tensor: as many as cut its axes evenly. */
function spreadOf({ shape }: Parameter, { config }: GPT, { size }: Group): number {
  if (!config.training_config.use_distributed_optimizer) return 1;
  return shape.reduce((spread, length) => spread * greatestDivisor(length, size / spread), 1);
}

function stateOf(model: GPT): number {
  const states = Array.from(model.replicas(), ([group, weights]) => {
    const own = optimizerOf(model, weights)
      .getParameters()
      .filter((state) => !(weights as Parameter[]).includes(state));
    const isPerElement = ({ name }: Parameter) => /\.(embedding|layers|head)\./.test(name);
    return sum(own.map((state) => state.size / (isPerElement(state) ? spreadOf(state, model, group) : 1)));
  });
  return sum(states);
}

/** The sizes that traffic and activations follow from. `stream` is a micro-batch's hidden states, in whole. */
function sizesOf({ config, mesh, layers }: GPT) {
  const { model_config: model, dataset_config: data } = config;
  const tokens = data.batch_size * model.seq_length;
  return {
    tokens,
    stream: tokens * model.hidden_size,
    sequenceSplit: config.parallel_config.sequence_parallel ? mesh.tensor.size : 1,
    seats: model.num_experts ? model.num_experts * data.batch_size * capacityOf(model) : 0,
    ownLayers: layers.length / mesh.stage.size,
    isFirst: Number(mesh.stage.index === 0),
    isLast: Number(mesh.stage.index === mesh.stage.size - 1),
  };
}

function trafficOf(gpt: GPT): StageNeeds['traffic'] {
  const { config, mesh } = gpt;
  const { tokens, stream, sequenceSplit, seats, ownLayers, isFirst, isLast } = sizesOf(gpt);
  const { model_config: model, training_config: training } = config;
  // What a micro-batch sends forward, its gradient sends back.
  const each = 2 * BYTES * config.dataset_config.micro_batch_num;
  const ends = sequenceSplit > 1 ? isFirst + isLast : 2 * isFirst;
  const isGathered = training.loss_func_kwargs.loss_func_type === 'CrossEntropyLoss';
  const loss = isLast * tokens * (isGathered ? model.vocab_size : mesh.tensor.size + 2);
  const crossings = chunksOf(config) / mesh.stage.size - (isFirst + isLast) / 2;
  // The first stage sends the last the labels, their weights and a tied embedding, whose gradient comes back.
  const tied = model.untie_embeddings_and_output_weights ? 0 : BYTES * gpt.embedding.words.size;
  const endToEnd = isFirst === isLast ? 0 : tied + isFirst * each * tokens;
  let [data, means] = [0, 0];
  for (const [group, weights] of gpt.replicas()) {
    for (const weight of weights) {
      const [{ size, shape, axis }, spread] = [weight, spreadOf(weight, gpt, group)];
      data += size * (2 * sent(group) + 1 - 1 / spread);
      if (config.optimizer_config.optimizer_type !== 'Came' || shape.length === 1) continue;
      // Its means of rows and of columns span the slices of a matrix.
      data += (1 - 1 / spread) * (shape[0] + 2 * shape[1]);
      if (axis !== undefined) means += 2 * shape[1 - axis];
    }
  }
  return {
    tensor: sent(mesh.tensor) * (each * (stream * (4 * ownLayers + ends) + loss) + 2 * BYTES * means),
    pipeline: (each * crossings * stream) / sequenceSplit + endToEnd,
    expert: each * sent(mesh.expert) * 2 * ownLayers * seats * model.hidden_size,
    data: BYTES * data,
  };
}

/** What the backward passes of the micro-batches in flight need: the operands of norms, products and activations. */
function activationsOf(gpt: GPT): number {
  const { config, mesh } = gpt;
  const { tokens, stream, sequenceSplit, seats, ownLayers, isLast } = sizesOf(gpt);
  const model = config.model_config;
  const attention = 2 * stream * (1 + queryGroupsOf(model) / model.num_attention_heads);
  const feedForward = (seats || tokens) * model.ffn_hidden_size * (model.hidden_act === 'swiglu' ? 4 : 2);
  const whole = 2 * stream + 2 * seats * model.hidden_size;
  const layer = whole + (2 * stream) / sequenceSplit + (attention + feedForward) / mesh.tensor.size;
  const [stages, ahead] = [mesh.stage.size, mesh.stage.size - mesh.stage.index];
  const rounds = chunksOf(config) / stages;
  const inFlight = Math.min(config.dataset_config.micro_batch_num, rounds > 1 ? 2 * stages : ahead);
  return inFlight * ownLayers * layer + (isLast * 3 * tokens * model.vocab_size) / mesh.tensor.size;
}

/** The parameters, memory and traffic of a job, with no weight allocated and no cluster. */
export function dryRun(given: PartialConfig, options: DryRunOptions = {}): DryRun {
  const config = checkConfig(given);
  const { parallel_config: parallel } = config;
  const count = parallel.pipeline_model_parallel_size;
  const fewest = count * parallel.expert_model_parallel_size * parallel.tensor_model_parallel_size;
  const { ranks, deviceGib } = withDefaults('dryRun', options, { ranks: fewest, deviceGib: 4 });
  checkCount('ranks', ranks);
  checkNumber('deviceGib', deviceGib, 0);
  const stages = span(0, count).map((stage): StageNeeds => {
    const model = new GPT(config, new Mesh(config, ranks, (stage * ranks) / count));
    const parameters = countOf([...model.replicas().values()].flat());
    const [weights, optimizer, activations] = [parameters, stateOf(model), activationsOf(model)].map((n) => BYTES * n);
    // The update writes new weights and state beside the old ones, once the activations are gone.
    const peak = 2 * weights + optimizer + Math.max(activations, weights + optimizer);
    const memory = { weights, gradients: weights, optimizer, activations, peak };
    return { parameters, memory, traffic: trafficOf(model), fits: peak <= deviceGib * 2 ** 30 };
  });
  return { parameters: countOf(new GPT(config).getParameters()), ranks, deviceGib, stages };
}
