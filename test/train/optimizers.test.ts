/** Where MindSpore differs from PyTorch, the optimisers follow its documented formulas. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { nn, Parameter, RowTensor, Tensor } from '../../index.ts';
import { assertRefuses } from '../support/compare.ts';
import { assertNear, inMode, MODES } from '../tensor/support.ts';

const GRADIENTS = [
  [0.5, -2],
  [0.25, 1],
  [-1, 0.01],
];

/** `formula` takes an element's state, its gradient and the step from 1, and changes the state. */
function check(name, make, formula) {
  test(name, () => {
    const states = [1, -3].map((w) => ({ w, m: 0, v: 0, s: 1, mean: 0 }));
    for (const [t, gradient] of GRADIENTS.entries()) formula(states, gradient, t + 1);
    for (const mode of MODES) {
      const w = new Parameter([1, -3], { name: 'w' });
      const optimizer = make([w]);
      for (const gradient of GRADIENTS) inMode(mode, () => optimizer([new Tensor(gradient)]));
      assertNear(
        w,
        states.map((state) => state.w),
        mode,
      );
    }
  });
}

const each = (formula) => (states, gradient, t) => states.map((state, i) => formula(state, gradient[i], t));
const moments = (x, g) => Object.assign(x, { m: 0.9 * x.m + 0.1 * g, v: 0.999 * x.v + 0.001 * g * g });

check(
  'Adam',
  (w) => new nn.Adam(w, { learningRate: 0.1, eps: 0.01, lossScale: 2 }),
  each((x, g, t) => {
    moments(x, g / 2);
    x.w -= (((0.1 * Math.sqrt(1 - 0.999 ** t)) / (1 - 0.9 ** t)) * x.m) / (Math.sqrt(x.v) + 0.01);
  }),
);

check(
  'AdamWeightDecay',
  (w) => new nn.AdamWeightDecay(w, { learningRate: 0.1, weightDecay: 0.2 }),
  each((x, g) => {
    moments(x, g);
    x.w -= 0.1 * (x.m / (Math.sqrt(x.v) + 1e-6) + 0.2 * x.w);
  }),
);

check(
  'Lamb',
  (w) => new nn.Lamb(w, 0.1, { weightDecay: 0.2 }),
  (states, gradient, t) => {
    const steps = each(
      (x, g) => moments(x, g).m / (1 - 0.9 ** t) / (Math.sqrt(x.v / (1 - 0.999 ** t)) + 1e-6) + 0.2 * x.w,
    )(states, gradient);
    const trust = Math.hypot(...states.map(({ w }) => w)) / Math.hypot(...steps);
    for (const [i, x] of states.entries()) x.w -= 0.1 * trust * steps[i];
  },
);

for (const centered of [false, true]) {
  check(
    `RMSProp, centered ${centered}`,
    (w) => new nn.RMSProp(w, { momentum: 0.5, epsilon: 0.1, centered }),
    each((x, g) => {
      x.s = 0.9 * x.s + 0.1 * g * g;
      x.mean = centered ? 0.9 * x.mean + 0.1 * g : 0;
      x.m = 0.5 * x.m + (0.1 * g) / Math.sqrt(x.s - x.mean ** 2 + 0.1);
      x.w -= x.m;
    }),
  );
}

check(
  'a list of rates goes by step',
  (w) => new nn.SGD(w, { learningRate: [1, 0.5, 0] }),
  each((x, g, t) => {
    x.w -= [1, 0.5, 0][t - 1] * g;
  }),
);

check(
  'a schedule goes by step',
  (w) => new nn.SGD(w, { learningRate: new nn.WarmUpLR(1, 4) }),
  each((x, g, t) => {
    x.w -= ((t - 1) / 4) * g;
  }),
);

test('schedules follow their formulas, after their warm-up', () => {
  const steps = new Tensor([0, 1, 2, 4, 6, 10], { dtype: 'int32' });
  assertNear(new nn.PolynomialDecayLR(1, 0.2, 4, 2, { warmupSteps: 2 })(steps), [0, 0.5, 1, 0.4, 0.2, 0.2]);
  assertNear(new nn.PolynomialDecayLR(1, 0, 4, 1, { updateDecaySteps: true })(steps), [1, 0.75, 0.5, 0, 0.25, 1 / 6]);
  assertNear(new nn.CosineDecayLR(0.2, 1, 4, { warmupSteps: 2 })(steps), [0, 0.5, 1, 0.6, 0.2, 0.2]);
  assertNear(new nn.ExponentialDecayLR(1, 0.5, 4, { isStair: true })(steps), [1, 1, 1, 0.5, 0.5, 0.25]);
  assertNear(new nn.InverseSqrtDecayLR(1, 2)(steps), [0, 0.5, 1, ...[4, 6, 10].map((step) => Math.sqrt(2 / step))]);
});

test('weight decay spares beta and gamma, unless groups say otherwise', () => {
  const ones = () => ['weight', 'bn.gamma', 'bias'].map((name) => new Parameter(1, { name }));
  const zeros = [0, 0, 0].map((zero) => new Tensor(zero));
  const [plain, grouped] = [ones(), ones()];
  new nn.SGD(plain, { learningRate: 1, weightDecay: 0.5 })(zeros);
  const groups = [
    { params: [grouped[2]], lr: 0.5 },
    { params: grouped.slice(0, 2), weightDecay: 0.25 },
    { orderParams: grouped },
  ];
  const optimizer = new nn.SGD(groups, { learningRate: 1, weightDecay: 0.75 });
  optimizer(zeros);
  assert.equal(
    [...plain, ...grouped].map((w) => w.item()),
    [0.5, 1, 0.5, 0.75, 0.75, 0.625],
  );
  assert.equal(
    [optimizer.getLr().item(), optimizer.getLr(grouped[2]).item(), optimizer.parameters[0].name],
    [1, 0.5, 'weight'],
  );
});

test('state has the names of MindSpore checkpoints, and a rate can be changed', () => {
  const w = new Parameter([[1], [1]], { name: 'fc.weight' });
  const namesOf = (optimizer) =>
    optimizer
      .getParameters()
      .map(({ name }) => name)
      .sort()
      .join(' ');
  assert.is(
    namesOf(new nn.Adam([w])),
    'beta1_power beta2_power fc.weight global_step learning_rate moment1.fc.weight moment2.fc.weight',
  );
  const optimizer = new nn.Momentum([w], 1, 0);
  assert.is(namesOf(optimizer), 'fc.weight global_step learning_rate moments.fc.weight momentum');
  const rows = new RowTensor(new Tensor([1, 1], { dtype: 'int32' }), new Tensor([[1], [2]]), [2, 1]);
  optimizer([rows]);
  optimizer.learningRate.setData(0.5);
  optimizer([rows]);
  assert.equal([w.toArray(), optimizer.globalStep.toArray()], [[[1], [-3.5]], [2]]);
});

test('mistakes are named, and change nothing', async () => {
  const w = new Parameter([1, 2], { name: 'w' });
  await assertRefuses(() => new nn.Adam([w], 0.01), /in one object, with any of learningRate/);
  await assertRefuses(() => new nn.Adam([w], { lr: 0.01 }), /no option "lr"/);
  await assertRefuses(() => new nn.Adam([]), /needs a list of parameters/);
  await assertRefuses(() => new nn.SGD([w, w]), /"w" is given to the optimiser twice/);
  await assertRefuses(() => new nn.Momentum([w], -1, 0.9), /learning rate must be/);
  await assertRefuses(() => new nn.SGD([w])([new Tensor([1])]), /gradient 0 is float32\[1\], but "w" is float32\[2\]/);
  const optimizer = new nn.SGD([w], { learningRate: [1] });
  optimizer([new Tensor([1, 1])]);
  await assertRefuses(() => optimizer([new Tensor([1, 1])]), /list of 1 learning rates/);
  assert.equal(w.toArray(), [0, 1]);
  await assertRefuses(
    () => new nn.CrossEntropyLoss()(new Tensor([[1, 2]]), new Tensor([-1], { dtype: 'int32' })),
    /out of range/,
  );
  await assertRefuses(
    () => new nn.SoftmaxCrossEntropyWithLogits()(new Tensor([[1, 2]]), new Tensor([1n])),
    /set sparse/,
  );
});

test.run();
