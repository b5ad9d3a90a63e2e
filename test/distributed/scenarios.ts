/**
 * Each scenario trains for 20 steps, as a rank of a job or, with `job` undefined, as the plain single-process script
 * on the whole batch that the ranks must match.
 */
import * as assert from 'uvu/assert';
import {
  communication,
  dataset,
  Model,
  nn,
  ops,
  Parameter,
  setAutoParallelContext,
  setSeed,
  Tensor,
  valueAndGrad,
} from '../../index.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { span } from '../../runtime/core/shape.ts';

export const [STEPS, BATCH, WIDTH, WORDS] = [20, 16, 6, 11];

/** The rows of a step that one of `count` replicas takes. */
export function batchOf(step, index = 0, count = 1) {
  const next = seededRandom(step + 1);
  const rows = span(0, BATCH).map(() => ({
    x: span(0, WIDTH).map(() => 2 * next() - 1),
    word: Math.floor(next() * WORDS),
  }));
  const own = rows.slice((index * BATCH) / count, ((index + 1) * BATCH) / count);
  return {
    x: new Tensor(own.map(({ x }) => x)),
    y: new Tensor(own.map(({ x }) => x.map((a, i) => a * x[(i + 1) % WIDTH]))),
    words: new Tensor(
      own.map(({ word }) => word),
      { dtype: 'int32' },
    ),
    labels: new Tensor(
      own.map(({ word }) => (3 * word + 1) % WORDS),
      { dtype: 'int32' },
    ),
  };
}

export const dense = (options = {}) => new nn.Dense(WIDTH, WIDTH, { activation: 'tanh', ...options });
export const layers = (count) => new nn.SequentialCell(span(0, count).map(() => dense()));
export const withMse = (net) => new nn.WithLossCell(net, new nn.MSELoss());
export const momentum = (net) => new nn.Momentum(net.trainableParams(), 0.1, 0.9);
export const adam = (net) => new nn.Adam(net.trainableParams(), { learningRate: 0.01, eps: 1e-4 });
export const clipping = (gradients) => ops.clipByGlobalNorm(gradients, 0.05);

export const weightsOf = (cell) =>
  Object.fromEntries(
    cell.getParameters().flatMap((each) => (each.slot.absence ? [] : [[each.name, Array.from(each.data())]])),
  );

/** The job's last axis is that of the data. */
export function train(step, job, columns = ['x', 'y'], replicas = job?.size ?? 1) {
  return span(0, STEPS).map((i) => {
    const batch = batchOf(i, (job?.rank ?? 0) % replicas, replicas);
    return step(...columns.map((name) => batch[name]));
  });
}

function dataParallel(job, settings = {}) {
  if (job) setAutoParallelContext({ parallelMode: 'data_parallel', gradientsMean: true, ...settings });
}

/** A table that the output layer shares, around blocks with a connection that skips them all. */
export class Tied extends nn.Cell {
  embedding = new nn.EmbeddingLookup(WORDS, WIDTH, { paramInit: 'xavier_uniform' });
  blocks = layers(4);
  construct(words) {
    const x = this.embedding(words);
    return this.blocks(x).add(x).matmul(this.embedding.embeddingTable.T);
  }
}

export class Lookup extends nn.Cell {
  embedding = new nn.EmbeddingLookup(WORDS, WIDTH, { paramInit: 'xavier_uniform' });
  hidden = dense();
  head = new nn.Dense(WIDTH, WORDS);
  construct(words) {
    return this.head(this.hidden(this.embedding(words)));
  }
}

export const withEntropy = (net) => new nn.WithLossCell(net, new nn.CrossEntropyLoss());

/** Spreads cells over the stages in `laps` rounds, and wraps the network. */
function pipelined(job, network, cells, { stages = job?.size, laps = 1, micro = 4, ...settings } = {}) {
  if (!job) return network;
  dataParallel(job, { pipelineStages: stages, ...settings });
  for (const [i, cell] of cells.entries()) cell.pipelineStage = Math.floor((i * stages * laps) / cells.length) % stages;
  return new nn.PipelineCell(network, micro, { reduction: 'mean' });
}

/** Its gradient overflows at the steps whose input is marked, on one rank alone. */
export class Spoiler extends nn.Cell {
  isDue = new Parameter(0, { requiresGrad: false });
  construct(x) {
    return x;
  }
  bprop(_x, _out, dout) {
    return dout.div(this.isDue.neg().add(1));
  }
}

/** The second cell of `net` is a Spoiler, which acts on rank 0. */
export function trainScaled(network, net, job, replicas) {
  const step = new nn.TrainOneStepWithLossScaleCell(network, adam(net), new nn.DynamicLossScaleUpdateCell(1024, 2, 4));
  let count = 0;
  const spoilt = (x, y) => {
    net[1].isDue.setData(Number(count++ % 7 === 3 && !job?.rank));
    return step(x, y);
  };
  const outputs = train(spoilt, job, ['x', 'y'], replicas);
  const { '1.isDue': _, ...weights } = weightsOf(step);
  return { ...weights, overflows: outputs.map(([, overflow]) => overflow.item()) };
}

export const SCENARIOS = {
  async 'Model.train on a sharded dataset, with a broadcast of unequal weights'(job) {
    dataParallel(job, { parameterBroadcast: true });
    setSeed(1 + (job?.rank ?? 0));
    const net = layers(2);
    const rows = span(0, STEPS).flatMap((i) => {
      const { x, y } = batchOf(i);
      return [...x].map((row, j) => [row.data(), y.get(j).data()]);
    });
    const shard = job && { numShards: job.size, shardId: job.rank };
    const data = new dataset.GeneratorDataset(rows, { columnNames: ['x', 'y'], shuffle: false, ...shard });
    const model = new Model(net, { lossFn: new nn.MSELoss(), optimizer: adam(net) });
    await model.train(1, data.batch(BATCH / (job?.size ?? 1)));
    return weightsOf(model.trainNetwork);
  },

  'row-sparse gradients in buckets, clipped after they are reduced'(job) {
    dataParallel(job, { commFusion: { allreduce: { mode: 'index', config: [1, 3] } } });
    const net = new Lookup();
    const step = new nn.TrainOneStepCell(withEntropy(net), momentum(net));
    step.gradReducer = clipping;
    train(step, job, ['words', 'labels']);
    return weightsOf(step);
  },

  'a loop of its own with a reducer that sums'(job) {
    dataParallel(job, { gradientsMean: false, commFusion: { allreduce: { mode: 'size', config: 1e-4 } } });
    const net = layers(2);
    const [weights, optimizer] = [net.trainableParams(), adam(net)];
    const reducer = job ? new nn.DistributedGradReducer(weights) : (gradients) => gradients;
    const gradients = valueAndGrad((x, y) => net(x).sub(y).square().sum(), { gradPosition: null, weights });
    train((x, y) => optimizer(reducer(gradients(x, y)[1])), job);
    // In float16, the sum of these overflows.
    const large = new Tensor([60_000], { dtype: 'float16' });
    const [mean] = job ? new nn.DistributedGradReducer([new Parameter(large)], { mean: true })([large]) : [large];
    return { ...weightsOf(net), mean: [mean.item()] };
  },

  'reducers in groups of two, which take the same batches'(job) {
    dataParallel(job);
    const net = layers(2);
    const step = new nn.TrainOneStepCell(withMse(net), momentum(net));
    if (job) {
      new nn.DistributedGradReducer(step.weights);
      assert.throws(() => train(step, job), /a DistributedGradReducer was made for "0.weight"/);
      const first = job.rank - (job.rank % 2);
      communication.createGroup('pair', [first, first + 1]);
      step.gradReducer = new nn.DistributedGradReducer(step.weights, { group: 'pair', mean: false });
    } else step.gradReducer = (gradients) => gradients.map((gradient) => gradient.mul(2));
    train(step, job, ['x', 'y'], job ? 2 : 1);
    if (job) communication.destroyGroup('pair');
    return weightsOf(net);
  },

  'batch norms over all ranks, and over pairs that take the same batches'(job) {
    dataParallel(job);
    const run = (name, norm, replicas) => {
      const net = new nn.SequentialCell({ [name]: dense(), [`${name}Norm`]: norm, [`${name}Head`]: dense() });
      train(new nn.TrainOneStepCell(withMse(net), momentum(net)).setTrain(), job, ['x', 'y'], replicas);
      return weightsOf(net);
    };
    const processGroups = span(0, (job?.size ?? 0) / 2).map((pair) => [2 * pair, 2 * pair + 1]);
    return {
      ...run('sync', job ? new nn.SyncBatchNorm(WIDTH) : new nn.BatchNorm1d(WIDTH), job?.size),
      ...run('listed', job ? new nn.SyncBatchNorm(WIDTH, { processGroups }) : new nn.BatchNorm1d(WIDTH), job ? 2 : 1),
      ...run('global', job ? new nn.GlobalBatchNorm(WIDTH) : new nn.BatchNorm1d(WIDTH), job ? 2 : 1),
    };
  },

  'a layerwiseParallel weight, of which each rank has some rows, under a global norm'(job) {
    if (job) setAutoParallelContext({ parallelMode: 'hybrid_parallel', parameterBroadcast: true });
    const [whole, size] = [ops.randn([12, WIDTH]), job?.size ?? 1];
    class Split extends nn.Cell {
      first = dense();
      rows = new Parameter(whole.chunk(size)[job?.rank ?? 0], { layerwiseParallel: true });
      construct(x) {
        const hidden = job ? communication.allGather(this.first(x)) : this.first(x);
        return hidden.matmul(this.rows.T).sub(1).square().sum();
      }
    }
    const net = new Split();
    const step = new nn.TrainOneStepCell(net, momentum(net));
    step.gradReducer = clipping;
    train(step, job, ['x']);
    return { ...weightsOf(net.first), rows: Array.from((job ? communication.allGather(net.rows) : net.rows).data()) };
  },

  'loss scaling, where one rank overflows'(job) {
    dataParallel(job);
    const net = new nn.SequentialCell([dense(), new Spoiler(), dense()]);
    return trainScaled(withMse(net), net, job, job?.size);
  },

  'a pipeline with a shared table, a skip connection and clipping'(job) {
    const net = new Tied();
    net.embedding.pipelineStage = 0;
    const step = new nn.TrainOneStepCell(pipelined(job, withEntropy(net), [...net.blocks]), momentum(net));
    step.gradReducer = clipping;
    const losses = train(step, job, ['words', 'labels'], 1).map((loss) => loss.item());
    return { ...weightsOf(step), losses };
  },

  'an interleaved pipeline, and its predictions'(job) {
    const net = layers(8);
    const network = pipelined(job, withMse(net), [...net], { laps: 2, pipelineConfig: { pipelineInterleave: true } });
    const step = new nn.TrainOneStepCell(network, adam(net));
    // Only the first stage's batch counts.
    train((x, y) => step(x, job?.rank ? y.neg() : y), job, ['x', 'y'], 1);
    const predictions = (job ? new nn.PipelineCell(net, 2) : net)(batchOf(99).x);
    return { ...weightsOf(net), predictions: Array.from(predictions.data()) };
  },

  'two stages with replicas, gpipe, recomputation and an overflow in the first stage'(job) {
    const net = new nn.SequentialCell([dense(), new Spoiler(), dense().recompute(), dense()]);
    const settings = { stages: 2, micro: 2, pipelineConfig: { pipelineScheduler: 'gpipe' } };
    const network = pipelined(job, withMse(net), [...net], settings);
    return trainScaled(network, net, job, job ? job.size / 2 : 1);
  },

  'a pipeline whose stages split a weight with collectives, and train only their own parameters'(job) {
    const count = job ? job.size / 2 : 1;
    const [stage, index] = job ? [Math.floor(job.rank / count), job.rank % count] : [0, 0];
    if (job) communication.createGroup('stage', span(stage * count, (stage + 1) * count));
    class Split extends nn.Cell {
      rows = new Parameter(ops.randn([WIDTH, WIDTH]).mul(0.4).chunk(count)[index]);
      construct(x) {
        const part = x.matmul(this.rows.T);
        return (job ? communication.allGather(part, { axis: 1, group: 'stage' }) : part).tanh();
      }
    }
    const net = new nn.SequentialCell([new Split(), new Split()]);
    const network = pipelined(job, withMse(net), [...net], { stages: 2, parallelMode: 'stand_alone' });
    const weights = job ? network.inferParamPipelineStage() : net.trainableParams();
    // Every rank of a stage has the whole loss, and a collective's gradient is that of their sum.
    const optimizer = new nn.Momentum(weights, 0.1 / count, 0.9);
    const gradients = valueAndGrad(network, { gradPosition: null, weights });
    train((x, y) => optimizer(gradients(x, y)[1]), job, ['x', 'y'], 1);
    const whole = (rows) => Array.from((job ? communication.allGather(rows, { group: 'stage' }) : rows).data());
    const result = Object.fromEntries(weights.map((rows) => [rows.name, whole(rows)]));
    if (job) communication.destroyGroup('stage');
    return result;
  },
};
