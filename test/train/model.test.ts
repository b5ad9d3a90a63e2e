import { readdirSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as spore from '../../index.ts';
import { roundToHalf } from '../../runtime/core/half.ts';
import { assertClose, assertRefuses } from '../support/compare.ts';
import { scratchFolder } from '../support/files.ts';
import { classifier, clusters, stateOf } from './task.ts';

const { CheckpointConfig, EarlyStopping, KeepBest, ModelCheckpoint, metrics, nn, setContext, Tensor } = spore;
const { path } = scratchFolder();
const [train, valid] = [clusters(48), clusters(24, 2)];

// On a terminal the progress bar would redraw itself in place.
process.stderr.isTTY = false;

test.after.each(() => setContext({ mode: 'pynative' }));

async function printed(method, code) {
  const [lines, original] = [[], console[method]];
  console[method] = (line) => lines.push(line);
  try {
    await code();
  } finally {
    console[method] = original;
  }
  return lines;
}

test('both modes learn the task, to the same weights', async () => {
  const models = [];
  for (const mode of ['pynative', 'graph']) {
    setContext({ mode });
    models.push(classifier());
    await models.at(-1).train(4, train);
    assert.ok((await models.at(-1).eval(valid)).accuracy > 0.9);
  }
  const [eager, traced] = models.map((model) => model.network.getParameter('4.weight').array());
  assertClose(traced, eager, 1e-3);
  assert.equal(
    models[1]
      .predict(new Tensor([[0, 1, 0]]))
      .argmax({ axis: 1 })
      .toArray(),
    [1],
  );
});

test('callbacks hear of each moment in order, and may stop the run', async () => {
  const heard = [];
  const listener = new Proxy(
    {},
    {
      get: (_, moment) =>
        String(moment).startsWith('on') &&
        ((context) => {
          const { curEpochNum, curStepNum, evalResults } = context.originalArgs();
          heard.push(`${moment.slice(2)} ${curEpochNum}.${curStepNum}${evalResults ? '*' : ''}`);
          if (moment === 'onTrainStepEnd' && curStepNum === 3) context.requestStop();
        }),
    },
  );
  await classifier().fit(3, train.take(2), { validDataset: valid.take(1), callbacks: listener });
  const steps = (epoch, ...numbers) => numbers.map((n) => `TrainStepBegin ${epoch}.${n},TrainStepEnd ${epoch}.${n}`);
  const evaluation =
    'EvalBegin 0.0,EvalEpochBegin 1.0,EvalStepBegin 1.1,EvalStepEnd 1.1,EvalEpochEnd 1.1*,EvalEnd 1.1*';
  assert.is(
    heard.join(),
    [
      'TrainBegin 0.0,TrainEpochBegin 1.0',
      steps(1, 1, 2),
      evaluation,
      'TrainEpochEnd 1.2*,TrainEpochBegin 2.2',
      steps(2, 3),
      'TrainEnd 2.3',
    ].join(),
  );
});

test('the monitors report, and a loss that is no number ends the run', async () => {
  const model = classifier();
  const callbacks = [new spore.LossMonitor({ perPrintTimes: 4 }), new spore.TimeMonitor()];
  const lines = await printed('log', () => model.fit(1, train, { validDataset: valid, callbacks }));
  assert.match(
    lines.join('\n'),
    /^epoch: 1 step: 4, loss is [\d.]+\nEval result: epoch 1, accuracy [\d.]+, loss [\d.]+\nTrain epoch time: .* ms$/,
  );
  const bars = await printed('error', () => model.train(1, train, { callbacks: new spore.ProgressBar() }));
  assert.match(bars[2], /^epoch 1\/1 \[#{12}-{12}\] 3\/6, loss [\d.]+, \d+ s left$/);
  model.network.getParameter('4.bias').setData(Number.NaN);
  await assertRefuses(() => model.train(1, train, { callbacks }), /step: 1: the loss is NaN/);
});

test('a progress bar forgets a run that was cut short', async () => {
  const bar = new spore.ProgressBar();
  const stopper = { onTrainStepEnd: (context) => context.requestStop() };
  const firstLoss = async (seed) => {
    const lines = await printed('error', () => classifier({}, seed).train(1, train, { callbacks: [bar, stopper] }));
    return lines.map((line) => /loss [\d.]+/.exec(line)[0]);
  };
  const fresh = await firstLoss(1);
  assert.not.equal(await firstLoss(2), fresh);
  assert.equal(await firstLoss(1), fresh);
});

test('settings that would do nothing are refused before the run', async () => {
  await assertRefuses(() => new KeepBest({ monitor: 'loss' }), /needs a file name/);
});

test('checkpoints are named as in MindSpore, rotate, and overwrite no earlier run', async () => {
  for (const asyncSave of [false, true]) {
    const config = new CheckpointConfig({
      saveCheckpointSteps: 5,
      keepCheckpointMax: 2,
      asyncSave,
      appendInfo: ['step_num', { note: 'x' }],
    });
    await classifier().train(2, train, {
      callbacks: new ModelCheckpoint({ prefix: 'net', directory: path('rotating'), config }),
    });
  }
  assert.equal(readdirSync(path('rotating')).sort(), [
    'net-2_4.ckpt',
    'net-2_6.ckpt',
    'net_1-2_4.ckpt',
    'net_1-2_6.ckpt',
  ]);
  const saved = await spore.loadCheckpoint(path('rotating/net_1-2_4.ckpt'));
  assert.equal(
    [saved.step_num.item(), saved.global_step.item(), saved.note, saved['moment1.0.weight'].shape],
    [10, 10, 'x', [16, 3]],
  );
});

test('a run that stops anywhere resumes to the state of an unbroken one', async () => {
  setContext({ mode: 'graph' });
  const run = async (folder, seed, ...others) => {
    const model = classifier({ ampLevel: 'O2' }, seed);
    const stopper = new EarlyStopping({ monitor: 'train_loss', mode: 'max', patience: 2, restoreBestWeights: true });
    const callbacks = [
      new ModelCheckpoint({ directory: path(folder), config: new CheckpointConfig({ saveCheckpointSteps: 3 }) }),
      stopper,
      ...others,
    ];
    await model.fit(9, train, { validDataset: valid, callbacks, resume: true });
    return model;
  };
  const unbroken = await run('unbroken', 1);
  const crashAt = (step) => ({ onTrainStepEnd: (context) => assert.is.not(context.originalArgs().curStepNum, step) });
  // The later processes have other seeds, so that only the checkpoint can make them agree.
  for (const [seed, step] of [
    [1, 5],
    [2, 7],
    [3, 16],
  ])
    await run('broken', seed, crashAt(step)).then(assert.unreachable, () => {});
  assert.equal(stateOf(await run('broken', 4)), stateOf(unbroken));
  assert.equal(readdirSync(path('broken')), readdirSync(path('unbroken')));
  await assertRefuses(
    () => classifier().train(9, train.take(2), { resume: path('broken/CKP-3_6.ckpt') }),
    /had 6 steps in an epoch/,
  );
});

test('the best epoch is kept, and restored when the run stops early', async () => {
  const scores = [0.2, 0.7, 0.6, 0.65, 0.9];
  class Scripted extends metrics.Metric {
    epoch = -1;
    clear() {
      this.epoch++;
    }
    update() {}
    eval() {
      return scores[this.epoch];
    }
  }
  const model = classifier({ metrics: { score: new Scripted() } });
  const biases = [];
  const callbacks = [
    { onTrainEpochEnd: () => void biases.push(model.network.getParameter('4.bias').toArray()) },
    new KeepBest(path('best.ckpt'), { monitor: 'score' }),
    new EarlyStopping({ monitor: 'score', patience: 2, restoreBestWeights: true }),
  ];
  await model.fit(5, train, { validDataset: valid, callbacks });
  const kept = (await spore.loadCheckpoint(path('best.ckpt')))['4.bias'];
  assert.equal(
    [biases.length, kept.toArray(), model.network.getParameter('4.bias').toArray()],
    [4, biases[1], biases[1]],
  );
  await assertRefuses(
    () => classifier().train(1, train, { callbacks: new EarlyStopping({ monitor: 'accuracy' }) }),
    /"accuracy" is no single figure/,
  );
});

test('a signal from a timer ends a run, after a last checkpoint', async () => {
  const saver = new ModelCheckpoint({
    directory: path('aborted'),
    config: new CheckpointConfig({ saveCheckpointSteps: 0 }),
  });
  const controller = new AbortController();
  const timer = { onTrainStepEnd: () => void setTimeout(() => controller.abort('enough')) };
  const reason = await classifier()
    .train(1e9, train, { signal: controller.signal, callbacks: [saver, timer] })
    .catch((error) => error);
  assert.equal([reason, readdirSync(path('aborted')).length], ['enough', 1]);
});

test('a signal also ends the validation within a fit', async () => {
  const [controller, seen] = [new AbortController(), []];
  const callbacks = {
    onEvalStepEnd() {
      seen.push('step');
      controller.abort('enough');
    },
    onTrainEnd: () => void seen.push('end'),
  };
  const fitting = classifier().fit(2, train, { validDataset: valid, signal: controller.signal, callbacks });
  assert.equal([await fitting.catch((error) => error), ...seen], ['enough', 'step', 'end']);
});

test('mixed precision rounds to float16, and skips the steps that overflow', async () => {
  for (const mode of ['pynative', 'graph']) {
    setContext({ mode });
    const model = classifier({
      ampLevel: 'O2',
      lossScaleManager: new spore.DynamicLossScaleManager({ initLossScale: 2 ** 22, scaleFactor: 16, scaleWindow: 3 }),
    });
    const seen = [];
    const onTrainStepEnd = (context) =>
      void seen.push(
        context
          .originalArgs()
          .netOutputs.slice(1)
          .map((x) => x.item()),
      );
    await model.train(4, train, { callbacks: { onTrainStepEnd } });
    assert.equal(seen.slice(0, 2), [
      [1, 2 ** 22],
      [1, 2 ** 18],
    ]);
    assert.ok(
      seen.some(([, scale], i) => i && scale > seen[i - 1][1]),
      'the scale grows again',
    );
    assert.is(model.trainNetwork.optimizer.globalStep.item(), seen.filter(([overflow]) => !overflow).length);
    assert.ok((await model.eval(valid)).accuracy > 0.9);
  }
  const logits = classifier({ ampLevel: 'O3' }).predict(new Tensor([[0.1, 0.2, 0.3]]));
  assert.equal([logits.dtype, logits.data()], ['float16', logits.data().map((x) => roundToHalf(x, 'float16'))]);
  const lossScaleManager = new spore.FixedLossScaleManager({ dropOverflowUpdate: false });
  await assertRefuses(() => classifier({ lossScaleManager }), /lossScale must be 128, not 1/);
});

test('metrics give the figures that are worked out by hand', async () => {
  const scores = new Tensor([
    [0.7, 0.2, 0.1],
    [0.5, 0.4, 0.1],
    [0.1, 0.8, 0.1],
    [0.2, 0.5, 0.3],
  ]);
  const labels = new Tensor([0, 1, 1, 0], { dtype: 'int32' });
  const of = (metric, ...outputs) => {
    for (const _ of [1, 2]) metric.update(...(outputs.length ? outputs : [scores, labels]));
    return metric.eval();
  };
  assert.equal(
    [
      of(new metrics.Accuracy()),
      of(new metrics.TopKCategoricalAccuracy(2)),
      of(new metrics.Accuracy(), scores, scores),
    ],
    [0.5, 0.75, 1],
  );
  const skewed = [scores, new Tensor([0n, 0n, 1n, 0n])];
  assert.equal(
    [new metrics.Precision(), new metrics.Recall(), new metrics.F1()].map((metric) => of(metric, ...skewed)),
    [
      [1, 0.5, 0],
      [2 / 3, 1, 0],
      [0.8, 2 / 3, 0],
    ],
  );
  assert.ok(Math.abs(of(new metrics.Perplexity({ ignoreLabel: 1 })) - 1 / Math.sqrt(0.7 * 0.2)) < 1e-6);
  const pair = [
    new Tensor([
      [1, 2],
      [3, 4],
    ]),
    new Tensor([
      [1, 4],
      [2, 4],
    ]),
  ];
  assert.equal(
    [of(new metrics.MAE(), ...pair), of(new metrics.MSE(), ...pair), of(new metrics.Loss(), pair[0])],
    [1.5, 2.5, 2.5],
  );
  await assertRefuses(
    () => new metrics.Accuracy().update(scores, new Tensor([0, 1, 3, 0])),
    /label 3 is none of the 3 classes/,
  );
  await assertRefuses(() => new metrics.Accuracy().update([scores], labels), /single tensors/);
  await assertRefuses(() => new metrics.F1().eval(true), /in one object/);
  await assertRefuses(() => new spore.Model(new nn.ReLU(), { metrics: ['top5'] }), /no metric "top5"/);
});

test.run();
