/** Trainings that run the same way in one process and across ranks. */
import {
  type AutoParallelOptions,
  communication,
  Layout,
  nn,
  ops,
  Parameter,
  resetAutoParallelContext,
  setAutoParallelContext,
  setContext,
  setSeed,
  shard,
  shardOptimizer,
  Tensor,
  valueAndGrad,
} from '../../index.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';

const STEPS = 20;
const BATCH = 8;

/** Dense layers, cut as Megatron cuts them if `cuts` is given. */
function perceptron(cuts?: [dp: number, mp: number], width = 16) {
  const layers = [
    new nn.Dense(6, width, { activation: 'tanh' }),
    new nn.Dense(width, 8, { activation: 'tanh' }),
    new nn.Dense(8, 4),
  ];
  if (cuts) layers[0].shard([[cuts[0], 1]], { parameterPlan: { weight: [cuts[1], 1] } });
  return new nn.SequentialCell(layers);
}

function convolutional(layout: Layout) {
  const first = new nn.Conv2d(2, 4, 3, { weightInit: 'he_normal' });
  first.shard([layout('dp', 'None', 'None', 'None')], { outStrategy: [layout('dp', 'mp', 'None', 'None')] });
  const pool = new nn.MaxPool2d({ kernelSize: 2, stride: 2 });
  const rest = [new nn.Conv2d(4, 4, 3, { stride: 2, hasBias: true }), new nn.Flatten(), new nn.Dense(16, 4)];
  return new nn.SequentialCell([first, new nn.BatchNorm2d(4), new nn.Tanh(), pool, ...rest]);
}

class Transformer extends nn.Cell {
  embedding = new nn.Embedding(12, 8, { embeddingTable: 'xavier_normal' });
  block = new nn.TransformerEncoderLayer(8, 2, { dimFeedforward: 16, batchFirst: true, activation: 'gelu' });
  head = new Parameter(ops.randn([8, 4]));
  project = shard(ops.matmul, [
    [1, 2],
    [2, 2],
  ]);

  constructor() {
    super();
    this.embedding.shard([[2, 1]], { parameterPlan: { embedding_table: [2, 1] } });
    this.block.dense1.shard([[2, 1, 1]], { parameterPlan: { weight: [2, 1] } }).recompute();
    this.block.selfAttn.outProj.shard([[2, 1, 2]]);
  }

  construct(ids: Tensor): Tensor {
    return this.project(this.block(this.embedding(ids)).mean(1), this.head);
  }
}

/** Row-sparse gradients, and control flow, for which the pass has no rule. */
function sparse() {
  const table = new nn.EmbeddingLookup(12, 4, { paramInit: 'xavier_normal', sparse: true });
  const branch = Object.assign(new nn.Identity(), {
    construct: (x: Tensor) =>
      ops.cond(
        x.sum().gt(0),
        () => x.tanh(),
        () => x.sin(),
      ),
  });
  table.shard([[2, 1]], { parameterPlan: { embedding_table: [1, 2] } });
  return new nn.SequentialCell([table, branch, new nn.Flatten(), new nn.Dense(8, 4)]);
}

/** An optimiser of a user's own, which takes norms. */
class Lars extends nn.Optimizer {
  moments = this.parameters.clone('moments', { init: 'zeros' });

  construct(gradients: Tensor[]): void {
    const norm = (x: Tensor) => x.square().sum().sqrt();
    for (const [i, weight] of this.parameters.entries()) {
      const trust = norm(weight).div(norm(gradients[i]).add(1e-3));
      this.moments[i].assignValue(this.moments[i].mul(0.9).add(gradients[i].mul(trust)));
      weight.assignValue(weight.sub(this.moments[i].mul(this.getLr())));
    }
  }
}

const momentum = (weights) => new nn.Momentum(weights, 0.05, 0.9);
const lamb = (weights) => new nn.Lamb(weights, 0.02, { weightDecay: 0.01 });
const lars = (weights) => new Lars(0.01, weights);

const plain = (network, optimizer) => new nn.TrainOneStepCell(network, optimizer);

const clipping = (network, optimizer) =>
  Object.assign(new nn.TrainOneStepCell(network, optimizer), { gradReducer: (all) => ops.clipByGlobalNorm(all, 0.1) });

const scaling = (network, optimizer) =>
  new nn.TrainOneStepWithLossScaleCell(network, optimizer, new nn.DynamicLossScaleUpdateCell(1024, 2, 5));

/** The gradients and the update as two calls. */
function functional(network, optimizer) {
  const gradients = valueAndGrad(network, { gradPosition: null, weights: optimizer.parameters });
  return (x, y) => optimizer(gradients(x, y)[1].map((gradient) => gradient.mul(2)));
}

/** Ranks 0 and 2 share their optimiser's state, as do 1 and 3. */
function inPairs(weights) {
  const optimizer = new nn.AdamWeightDecay(weights, { learningRate: 0.01, weightDecay: 0.1 });
  if (communication.getGroupSize() === 1) return optimizer;
  const first = communication.getRank() % 2;
  communication.createGroup('pair', [first, first + 2]);
  return shardOptimizer(optimizer, { group: 'pair' });
}

function staged() {
  const network = new nn.SequentialCell([
    perceptron([2, 2]),
    new nn.Dense(4, 8, { activation: 'tanh' }),
    new nn.Dense(8, 4),
  ]);
  const [first, second, third] = network.cells();
  second.shard([[2, 1]], { parameterPlan: { weight: [2, 1] } });
  [first.pipelineStage, second.pipelineStage, third.pipelineStage] = [0, 1, 1];
  return network;
}

const SEMI = { parallelMode: 'semi_auto_parallel' } as const;
const DATA = { parallelMode: 'data_parallel', gradientsMean: true } as const;
const SHARED_STATE = { enableParallelOptimizer: true, parallelOptimizerConfig: { parallelOptimizerThreshold: 0 } };

interface Job {
  context: AutoParallelOptions;
  network(): nn.Cell;
  optimizer?(weights): nn.Optimizer;
  step?(network, optimizer): (x: Tensor, y: Tensor) => unknown;
  /** The shape of one sample. */
  shape?: number[];
  tokens?: number;
  mode?: 'graph';
  /** Each rank has another seed, and the first rank's counts. */
  differsInSeed?: boolean;
}

/** By the number of ranks. */
export const JOBS: Record<number, Record<string, Job>> = {
  4: {
    perceptron: { context: SEMI, network: () => perceptron([1, 4]) },
    convolutional: { context: SEMI, network: () => convolutional(new Layout([2, 2], ['dp', 'mp'])), shape: [2, 8, 8] },
    transformer: { context: { ...SEMI, fullBatch: true }, network: () => new Transformer(), shape: [4], tokens: 12 },
    automatic: { context: { parallelMode: 'auto_parallel' }, network: () => perceptron(undefined, 256) },
    functional: {
      context: { ...SEMI, datasetStrategy: [[2, 1], [2]] },
      network: () => perceptron([2, 2]),
      step: functional,
      differsInSeed: true,
    },
    lamb: { context: { ...SEMI, ...SHARED_STATE }, network: () => perceptron([2, 2]), optimizer: lamb, step: clipping },
    sparse: { context: { ...SEMI, ...SHARED_STATE }, network: sparse, step: scaling, shape: [2], tokens: 12 },
    dataLamb: { context: { ...DATA, ...SHARED_STATE }, network: perceptron, optimizer: lamb, step: clipping },
    dataLars: {
      context: { ...DATA, ...SHARED_STATE },
      network: perceptron,
      optimizer: lars,
      step: scaling,
      mode: 'graph',
    },
    pairs: { context: DATA, network: perceptron, optimizer: inPairs, step: scaling },
  },
  8: {
    together: {
      context: { ...SEMI, ...SHARED_STATE, pipelineStages: 2 },
      network: staged,
      optimizer: lamb,
      step: clipping,
    },
  },
};

/** This rank's rows of a batch. */
function rowsOf(batch: Tensor, { fullBatch, datasetStrategy, pipelineStages = 1 }: AutoParallelOptions): Tensor {
  const count = fullBatch ? 1 : (datasetStrategy?.[0][0] ?? communication.getGroupSize() / pipelineStages);
  return ops.chunk(batch, count)[communication.getRank() % count];
}

/** Trains, and gives each parameter that this rank holds, whole, with the share of it that it keeps. */
export function train(job: Job, isAlone: boolean) {
  const { shape = [6], tokens, optimizer: optimizerOf = momentum, step: stepOf = plain } = job;
  const context = isAlone ? { fullBatch: true } : job.context;
  resetAutoParallelContext();
  setAutoParallelContext(context);
  setContext({ mode: job.mode ?? 'pynative', threads: 1 });
  setSeed(job.differsInSeed ? 1 + communication.getRank() : 1);
  const network = new nn.WithLossCell(job.network(), new nn.CrossEntropyLoss()).setTrain();
  let traces = 0;
  network.backbone.registerForwardPreHook(() => void traces++);
  const optimizer = optimizerOf(network.trainableParams());
  const isStaged = Boolean(context.pipelineStages);
  const step = stepOf(isStaged ? new nn.PipelineCell(network, 2, { reduction: 'mean' }) : network, optimizer);

  const random = seededRandom(2);
  const draw = (sizes: number[], limit?: number) => {
    const data = Array.from({ length: sizes.reduce((a, b) => a * b) }, () =>
      limit ? Math.floor(random() * limit) : 2 * random() - 1,
    );
    return rowsOf(new Tensor(data, { shape: sizes, dtype: limit ? 'int32' : 'float32' }), context);
  };
  for (let i = 0; i < STEPS; i++) step(draw([BATCH, ...shape], tokens), draw([BATCH], 4));

  const held = [...new Set([...network.getParameters(), ...optimizer.getParameters()])].filter(
    ({ slot }) => !slot.absence,
  );
  const parameters = Object.fromEntries(
    held.map((each) => [
      each.name,
      { values: Array.from(each.data(), Number), share: each.localSlice.nbytes / each.nbytes },
    ]),
  );
  return { parameters, traces };
}

/** The bytes that two steps of Adam on 8 MiB of weights leave in the heap, and that they make outside of it. */
export function measure(): { inHeap: number; outside: number } {
  resetAutoParallelContext();
  setAutoParallelContext({ ...SEMI, fullBatch: true });
  setContext({ mode: 'graph', threads: 1 });
  setSeed(1);
  const size = communication.getGroupSize();
  const network = new nn.SequentialCell([new nn.Dense(1024, 1024), new nn.Tanh(), new nn.Dense(1024, 1024)]);
  network.cells()[0].shard([[1, 1]], { parameterPlan: { weight: [size, 1] } });
  const step = plain(new nn.WithLossCell(network, new nn.MSELoss()), new nn.Adam(network.trainableParams()));
  const x = ops.ones([2, 1024]);
  const before = [heap.used, process.memoryUsage().arrayBuffers];
  step(x, x);
  const outside = process.memoryUsage().arrayBuffers - before[1];
  step(x, x);
  return { inHeap: heap.used - before[0], outside };
}
