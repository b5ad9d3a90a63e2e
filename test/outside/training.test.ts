/** Losses and optimisers against PyTorch, wherever MindSpore defines them alike. */
import * as assert from 'uvu/assert';
import { nn, Parameter, Tensor, valueAndGrad } from '../../index.ts';
import { assertClose } from '../support/compare.ts';
import { askPython, torchSuite } from '../support/python.ts';
import { assertGradients, inMode, MODES, randomTensor } from '../tensor/support.ts';

const test = torchSuite('training against PyTorch');

const [x, y] = [1, 2].map((seed) => randomTensor([4, 3], { seed, low: -2, high: 2 }));
const [p, q] = [3, 4].map((seed) => randomTensor([4, 3], { seed, low: 0.05, high: 0.95 }));
const image = randomTensor([2, 3, 2], { seed: 5 });
const ints = (data) => new Tensor(data, { dtype: 'int32' });
const [labels, gaps] = [ints([2, 0, 1, 2]), ints([2, -100, 1, 0])];
const weight = new Tensor([0.5, 2, 1]);
const W = 'torch.tensor([0.5, 2, 1]).double()';

const LOSSES = [
  ...['mean', 'sum', 'none'].flatMap((reduction) => {
    const r = `reduction='${reduction}'`;
    return [
      [new nn.L1Loss({ reduction }), [x, y], `F.l1_loss(x, y, ${r})`],
      [
        new nn.CrossEntropyLoss({ reduction, weight, labelSmoothing: 0.2 }),
        [x, gaps],
        `F.cross_entropy(x, y, ${W}, label_smoothing=0.2, ${r})`,
      ],
    ];
  }),
  [new nn.MSELoss(), [x, y], 'F.mse_loss(x, y)'],
  [new nn.SmoothL1Loss({ beta: 0.7 }), [x, y], "F.smooth_l1_loss(x, y, beta=0.7, reduction='none')"],
  [new nn.SoftmaxCrossEntropyWithLogits(), [x, p], "F.cross_entropy(x, y, reduction='none')"],
  [new nn.SoftmaxCrossEntropyWithLogits({ sparse: true, reduction: 'mean' }), [x, labels], 'F.cross_entropy(x, y)'],
  [
    new nn.CrossEntropyLoss({ ignoreIndex: 1 }),
    [
      image,
      ints([
        [0, 1],
        [2, 2],
      ]),
    ],
    'F.cross_entropy(x, y, ignore_index=1)',
  ],
  [
    new nn.CrossEntropyLoss({ weight, labelSmoothing: 0.1 }),
    [x, p],
    `F.cross_entropy(x, y, ${W}, label_smoothing=0.1)`,
  ],
  [new nn.NLLLoss({ weight }), [x, gaps], `F.nll_loss(x, y, ${W})`],
  [new nn.BCELoss({ weight }), [p, q], `F.binary_cross_entropy(x, y, ${W})`],
  [
    new nn.BCEWithLogitsLoss({ weight, posWeight: weight }),
    [x, q],
    `F.binary_cross_entropy_with_logits(x, y, ${W}, pos_weight=${W})`,
  ],
  [new nn.KLDivLoss(), [x, q], 'F.kl_div(x, y)'],
  [new nn.KLDivLoss({ reduction: 'batchmean' }), [x, q], "F.kl_div(x, y, reduction='batchmean')"],
  [
    new nn.CosineEmbeddingLoss({ margin: -0.5 }),
    [x, y, ints([1, -1, -1, 1])],
    'F.cosine_embedding_loss(x, y, z, margin=-0.5)',
  ],
  // With every class sampled, and the label's own sample removed, it is the whole softmax.
  [
    (logits, table, bias, truths) => new nn.SampledSoftmaxLoss(4, 4)(table, bias, truths, logits),
    [x, y, randomTensor([4]), ints([[3], [0], [1], [3]])],
    "F.cross_entropy(x @ y.T + z, w[:, 0], reduction='none')",
  ],
];

const OPTIMIZERS = [
  [(w) => new nn.SGD(w), 'O.SGD(p, 0.1)'],
  [(w) => new nn.SGD(w, { momentum: 0.8, dampening: 0.3, weightDecay: 0.1 }), 'O.SGD(p, 0.1, 0.8, 0.3, 0.1)'],
  [(w) => new nn.SGD(w, { momentum: 0.8, nesterov: true }), 'O.SGD(p, 0.1, 0.8, nesterov=True)'],
  [(w) => new nn.Momentum(w, 0.2, 0.9, { weightDecay: 0.1 }), 'O.SGD(p, 0.2, 0.9, weight_decay=0.1)'],
  [(w) => new nn.Momentum(w, 0.2, 0.9, { useNesterov: true }), 'O.SGD(p, 0.2, 0.9, nesterov=True)'],
  [(w) => new nn.Adam(w, { learningRate: 0.1, eps: 0, weightDecay: 0.2 }), 'O.Adam(p, 0.1, eps=0, weight_decay=0.2)'],
  [
    (w) => new nn.Adam(w, { learningRate: 0.1, beta2: 0.5, eps: 0, useAmsgrad: true }),
    'O.Adam(p, 0.1, (0.9, 0.5), 0, amsgrad=True)',
  ],
  [(w) => new nn.AdamW(w, { learningRate: 0.1, eps: 0.01 }), 'O.AdamW(p, 0.1, eps=0.01)'],
  [(w) => new nn.Adagrad(w, { learningRate: 0.1 }), 'O.Adagrad(p, 0.1, initial_accumulator_value=0.1, eps=0)'],
].map(([make, torch]) => [make, [x, y, p, randomTensor([4, 3], { seed: 9 })], torch]);

let answers = [];

test('PyTorch answers every case', () => {
  const plain = (tensor) => ({ dtype: tensor.dtype, shape: tensor.shape, data: [...tensor.data()] });
  const questions = [...LOSSES, ...OPTIMIZERS].map(([, inputs, torch]) => ({ inputs: inputs.map(plain), torch }));
  answers = askPython(new URL('training.py', import.meta.url), questions);
  assert.is(answers.length, LOSSES.length + OPTIMIZERS.length);
});

LOSSES.forEach(([loss, inputs, torch], i) => {
  test(torch, () => {
    for (const mode of MODES) {
      const results = inMode(mode, () => valueAndGrad(loss)(...inputs));
      for (const [j, result] of results.entries()) assertClose(result.array(), answers[i][j], 1e-5, mode);
    }
    assertGradients(loss, inputs, torch);
  });
});

OPTIMIZERS.forEach(([make, [initial, ...gradients], torch], i) => {
  test(torch, () => {
    const w = new Parameter(initial, { name: 'w' });
    const optimizer = make([w]);
    for (const gradient of gradients) optimizer([gradient]);
    assertClose(w.array(), answers[LOSSES.length + i][0], 2e-5);
  });
});

test.run();
