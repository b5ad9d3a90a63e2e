/** What can be checked in one process. The jobs are in test/outside and test/slow. */
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  getAutoParallelContext,
  nn,
  ops,
  Parameter,
  resetAutoParallelContext,
  setAutoParallelContext,
  setSeed,
  valueAndGrad,
} from '../../index.ts';
import { schedule } from '../../runtime/parallel/pipeline/schedule.ts';
import { batchOf, dense, layers, momentum, withMse } from './scenarios.ts';

test.before.each(() => setSeed(1));
test.after.each(resetAutoParallelContext);

const { x, y } = batchOf(0);

test('the context keeps what is not given, and refuses what is misspelt or out of range', () => {
  assert.is(getAutoParallelContext('parallelMode'), 'stand_alone');
  setAutoParallelContext({ fullBatch: true, pipelineConfig: { pipelineScheduler: 'gpipe' } });
  setAutoParallelContext({ pipelineConfig: { pipelineInterleave: true } });
  const before = getAutoParallelContext();
  assert.equal(before.pipelineConfig, { pipelineInterleave: true, pipelineScheduler: 'gpipe' });
  assert.is(before.datasetStrategy, 'full_batch');
  for (const [changes, message] of [
    [{ gradients_mean: true }, /no option "gradients_mean"/],
    [{ gradientsMean: 'yes' }, /gradientsMean must be of type boolean/],
    [{ parallelMode: 'model' }, /parallelMode must be one of/],
    [{ pipelineStages: 0 }, /pipelineStages must be a whole number/],
    [{ pipelineConfig: { scheduler: 'gpipe' } }, /pipelineConfig has no option "scheduler"/],
    [{ commFusion: { allreduce: { mode: 'index', config: 3 } } }, /commFusion.allreduce.config must be a list/],
  ])
    assert.throws(() => setAutoParallelContext({ lossRepeatedMean: false, ...changes }), message);
  assert.equal(getAutoParallelContext(), before);
});

test('a parallel step without communication.init is an error', () => {
  setAutoParallelContext({ parallelMode: 'data_parallel' });
  const net = layers(1);
  assert.throws(() => new nn.TrainOneStepCell(withMse(net), momentum(net))(x, y), /communication.init/);
});

const spelt = (pipeline, stage) =>
  schedule({ scheduler: '1f1b', ...pipeline })
    .filter(({ segment }) => segment % pipeline.stages === stage)
    .map(({ kind, segment, microBatch }) => `${kind[0]}${microBatch}${segment < pipeline.stages ? '' : "'"}`)
    .join(' ');

test('the schedules are those of GPipe, PipeDream-Flush and Megatron-LM', () => {
  const plain = { stages: 3, segments: 3, microBatches: 4 };
  assert.is(spelt(plain, 0), 'f0 f1 f2 b0 f3 b1 b2 b3');
  assert.is(spelt(plain, 2), 'f0 b0 f1 b1 f2 b2 f3 b3');
  assert.is(spelt({ ...plain, scheduler: 'gpipe' }, 2), 'f0 f1 f2 f3 b0 b1 b2 b3');
  const interleaved = { stages: 2, segments: 4, microBatches: 4 };
  assert.is(spelt(interleaved, 1), "f0 f1 f0' b0' f1' b1' f2 b0 f3 b1 f2' b2' f3' b3' b2 b3");
});

test('every task comes after the one that it needs, and each segment takes the micro-batches in order', () => {
  const count = (max) => fc.integer({ min: 1, max });
  const scheduler = fc.constantFrom('1f1b', 'gpipe');
  const property = fc.property(count(5), count(9), count(9), scheduler, (stages, more, microBatches, scheduler) => {
    const segments = stages + more - 1;
    const done = new Array(microBatches).fill(0);
    for (const { kind, segment, microBatch } of schedule({ stages, segments, microBatches, scheduler })) {
      assert.is(done[microBatch]++, kind === 'forward' ? segment : 2 * segments - 1 - segment);
      assert.ok(!microBatch || done[microBatch] <= done[microBatch - 1]);
    }
    assert.ok(done.every((tasks) => tasks === 2 * segments));
  });
  fc.assert(property, { seed: 1 });
});

test('in one stage, a PipelineCell adds up the losses and gradients of the micro-batches', () => {
  const network = withMse(layers(2));
  const options = { gradPosition: null, weights: network.trainableParams() };
  const [loss, gradients] = valueAndGrad(network, options)(x, y);
  const pipeline = new nn.PipelineCell(network, 4);
  for (const fn of [pipeline, (...batch) => pipeline(...batch)]) {
    const [sum, sums] = valueAndGrad(fn, options)(x, y);
    for (const [i, total] of [sum, ...sums].entries())
      assert.ok(
        total
          .sub([loss, ...gradients][i].mul(4))
          .abs()
          .lt(1e-5)
          .all()
          .item(),
      );
  }
  assert.throws(() => new nn.PipelineCell(network, 3)(x, y), /float32\[16, 6\] cannot be cut into 3 micro-batches/);
});

/** The first of two stages, as far as that goes without a job. */
function staged(stages, net = layers(stages.length)) {
  setAutoParallelContext({ deviceNum: 2, pipelineStages: 2 });
  for (const [i, stage] of stages.entries()) net[i].pipelineStage = stage;
  return new nn.PipelineCell(net, 2);
}

test("another stage's parameter and its state cannot be read, and loading it does nothing", () => {
  const net = layers(2);
  const optimizer = momentum(net);
  assert.equal(
    staged([0, 1], net)
      .inferParamPipelineStage()
      .map(({ name }) => name),
    ['0.weight', '0.bias'],
  );
  net[1].weight.setData(1);
  for (const read of [() => net(x), () => net[1].weight.data(), () => optimizer.moments[2].data()])
    assert.throws(read, /"1.weight" and its optimiser state are held by pipeline stage 1/);
  assert.ok(net[1].weight.hasInit);
});

test('a pipeline that cannot be right is refused, with the cause', () => {
  assert.throws(() => staged([0, 2]), /pipelineStage must be a whole number from 0 to 1, not 2/);
  assert.throws(() => staged([0, undefined]), /"1.weight" is in no stage/);
  assert.throws(() => staged([0, 0])(x), /no cell whose pipelineStage is 1/);
  assert.throws(() => staged([0, 1], layers(2).recompute())(x), /stage 1 begins inside a recomputed cell/);
  const norm = new nn.BatchNorm1d(6);
  const twice = new nn.SequentialCell([0, 1].map(() => new nn.SequentialCell([dense(), norm])));
  assert.throws(() => staged([0, 1], twice.setTrain())(x), /share ".*moving_mean", which is assigned to/);
  const pipeline = staged([0, 1]);
  assert.throws(() => new nn.TrainOneStepCell(withMse(pipeline), momentum(pipeline))(x, y), /takes a PipelineCell/);
  const weights = pipeline.inferParamPipelineStage();
  assert.throws(() => valueAndGrad((batch) => pipeline(batch), { weights })(x), /put the loss inside it/);
  resetAutoParallelContext();
  assert.throws(() => pipeline(x), /must be made after setAutoParallelContext/);
});

test('in one process, the cells that deal with other ranks change nothing', () => {
  const expected = new nn.BatchNorm1d(6).setTrain()(x).toArray();
  for (const Norm of [nn.SyncBatchNorm, nn.GlobalBatchNorm])
    assert.equal(new Norm(6).setTrain()(x).toArray(), expected);
  const reducer = new nn.DistributedGradReducer([new Parameter(ops.zerosLike(x))], { mean: true });
  assert.equal(reducer([x])[0].toArray(), x.toArray());
  assert.throws(() => reducer([]), /a list of 1 gradients/);
  assert.throws(() => new nn.SyncBatchNorm(6, { processGroups: [[0, 1], [1]] }), /no rank twice/);
});

test.run();
