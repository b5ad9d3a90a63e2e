import { grad, Tensor } from '../../../index.ts';
import { ops } from '../watched.ts';
import {
  alike,
  CUBE,
  FLAT,
  IMAGE,
  LINE,
  longs,
  M,
  N,
  P,
  PICKS,
  positive,
  real,
  V,
  VOLUME,
  within,
} from './operands.ts';

export const ACTIVATIONS = [
  ...alike('relu sigmoid', [M]),
  ...'relu6 logsigmoid hardsigmoid hardswish silu mish selu softsign tanhshrink elu celu hardshrink softshrink gelu hardtanh softplus glu'
    .split(' ')
    .flatMap((name) => alike(`${name}:F.${name}`, [within(-7, 7, 3, 8)])),
  [
    (a) => [ops.leakyRelu(a), ops.celu(a, 2), ops.gelu(a, 'tanh')],
    'F.leaky_relu(a, .2), F.celu(a, 2), F.gelu(a, approximate="tanh")',
    [M],
  ],
  [
    (a) => [ops.fastGelu(a), ops.softplus(a, 2, { threshold: 1 }), ops.threshold(a, 0.5, 3)],
    'a * (1.702 * a).sigmoid(), F.softplus(a, 2, 1), F.threshold(a, .5, 3)',
    [M],
  ],
  ...alike('prelu', [CUBE, V]),
  [
    (a) => [ops.softmax(a), ops.softmin(a, 0), ops.logSoftmax(a, { axis: 1 })],
    'a.softmax(-1), F.softmin(a, 0), a.log_softmax(1)',
    [CUBE],
  ],
];

export const WINDOWS = [
  [
    (a, b, c) => ops.conv1d(a, b, c, { stride: 2, groups: 2 }),
    'F.conv1d(a, b, c, 2, groups=2)',
    [LINE, real(6, 2, 3), real(6)],
  ],
  [
    (a, b) => ops.conv2d(a, b, { padMode: 'same', stride: 2 }),
    'F.conv2d(F.pad(a, [1, 1, 0, 1]), b, stride=2)',
    [IMAGE, real(2, 4, 3, 3)],
  ],
  [
    (a, b) => ops.conv2d(a, b, { padMode: 'pad', padding: [1, 2], dilation: [2, 1] }),
    'F.conv2d(a, b, padding=(1, 2), dilation=(2, 1))',
    [IMAGE, real(2, 4, 2, 3)],
  ],
  [(a, b) => ops.conv3d(a, b), 'F.conv3d(a, b)', [VOLUME, real(2, 2, 2, 3, 2)]],
  [
    (a, b) => ops.convTranspose1d(a, b, { stride: 2, padMode: 'same' }),
    'F.conv_transpose1d(a, b, stride=2)[..., 1:19]',
    [LINE, real(4, 2, 5)],
  ],
  [
    (a, b) => ops.convTranspose1d(a, b, { stride: 3, padMode: 'valid' }),
    'F.conv_transpose1d(a, b, stride=3, output_padding=1)',
    [LINE, real(4, 2, 2)],
  ],
  [
    (a, b, c) => ops.convTranspose2d(a, b, c, { stride: 2, padding: 1, outputPadding: [1, 0], groups: 2 }),
    'F.conv_transpose2d(a, b, c, 2, 1, (1, 0), 2)',
    [IMAGE, real(4, 1, 3, 3), real(2)],
  ],
  [(a, b) => ops.convTranspose3d(a, b), 'F.conv_transpose3d(a, b)', [VOLUME, real(2, 1, 2, 1, 2)]],
  [
    (a) => ops.maxPool1d(a, 2, { dilation: 2, ceilMode: true }),
    'F.max_pool1d(a, 2, dilation=2, ceil_mode=True)',
    [LINE],
  ],
  [
    (a) => ops.maxPool2d(a, 3, 2, { padding: 1, returnIndices: true }),
    'F.max_pool2d(a, 3, 2, 1, return_indices=True)',
    [IMAGE],
  ],
  [(a) => [ops.maxPool3d(a, 2), ops.avgPool3d(a, 2)], 'F.max_pool3d(a, 2), F.avg_pool3d(a, 2, 1)', [VOLUME]],
  [(a) => ops.avgPool1d(a, 3, { padMode: 'same' }), 'F.avg_pool1d(a, 3, 1, 1, count_include_pad=False)', [LINE]],
  [
    (a) =>
      [0, 5].map((divisorOverride) => ops.avgPool2d(a, 3, { stride: 2, padding: 1, ceilMode: true, divisorOverride })),
    '[F.avg_pool2d(a, 3, 2, 1, True, True, d) for d in (None, 5)]',
    [IMAGE],
  ],
  [
    (a) => [ops.adaptiveAvgPool1d(a, 4), ops.adaptiveMaxPool1d(a, 4)],
    'F.adaptive_avg_pool1d(a, 4), F.adaptive_max_pool1d(a, 4)',
    [LINE],
  ],
  [
    (a) => [ops.adaptiveAvgPool2d(a, [null, 3]), ops.adaptiveMaxPool2d(a, 1)],
    'F.adaptive_avg_pool2d(a, (None, 3)), F.adaptive_max_pool2d(a, 1)',
    [IMAGE],
  ],
  [
    (a) => [ops.adaptiveAvgPool3d(a, 2), ops.adaptiveMaxPool3d(a, 2)],
    'F.adaptive_avg_pool3d(a, 2), F.adaptive_max_pool3d(a, 2)',
    [VOLUME],
  ],
  ...['nearest', 'nearest-exact', 'area', 'bilinear', 'bicubic'].map((mode) => [
    (a) => [ops.interpolate(a, [4, 9], { mode }), ops.interpolate(a, { scaleFactor: 1.7, mode })],
    `F.interpolate(a, (4, 9), mode="${mode}"), F.interpolate(a, None, 1.7, "${mode}")`,
    [real(3, 1, 6, 7)],
  ]),
  [
    (a) => ops.interpolate(a, { scaleFactor: 1.5, mode: 'linear', alignCorners: true }),
    'F.interpolate(a, None, 1.5, "linear", True)',
    [LINE],
  ],
  [(a) => ops.interpolate(a, 3, { mode: 'trilinear' }), 'F.interpolate(a, 3, mode="trilinear")', [VOLUME]],
];

function trainedOnce(x, weight, bias) {
  const [mean, variance] = [ops.zeros([4]), ops.ones([4])];
  return [ops.batchNorm(x, mean, variance, weight, bias, { training: true }), mean, variance];
}

const ATTENDING = [real(3, 2, 4, 6), real(3, 2, 5, 6), real(3, 2, 5, 2)];

export const LAYERS = [
  ...alike('dense:F.linear', [CUBE, real(2, 5), real(2)]),
  ...alike('dense:F.linear', [V, real(2, 4)]),
  [(a, b) => ops.biasAdd(a, b), 'a + b[:, None]', [CUBE, V]],
  [
    (a, b, c, d, e) => ops.batchNorm(a, b, c, d, e),
    'F.batch_norm(a, b, c, d, e)',
    [IMAGE, V, positive(4), real(4), real(4)],
  ],
  [(a, b, c) => trainedOnce(a, b, c)[0], 'F.batch_norm(a, None, None, b, c, True)', [IMAGE, V, real(4)]],
  [(a, b, c) => trainedOnce(a, b, c).slice(1), 'a.mean(0) * .1, .9 + a.var(0) * .1', [M, V, real(4)], FLAT],
  [
    (a, b, c) => ops.layerNorm(a, [4, 5], { weight: b, bias: c }),
    'F.layer_norm(a, (4, 5), b, c)',
    [CUBE, real(4, 5), real(4, 5)],
  ],
  [(a, b, c) => ops.groupNorm(a, 2, { weight: b, bias: c }), 'F.group_norm(a, 2, b, c)', [IMAGE, V, real(4)]],
  [(a, b) => ops.rmsNorm(a, b), '(lambda r: (a * r * b, r))((a.square().mean(1, True) + 1e-6).rsqrt())', [M, V]],
  [(a) => [ops.l2Normalize(a, 1), ops.lrn(a, 1)], 'F.normalize(a), F.local_response_norm(a, 3, 3, .5, 1)', [IMAGE]],
  ...alike('embedding:F.embedding', [PICKS, real(5, 2)]),
  [
    (a, b) => ((table) => [ops.embedding(a, table, { maxNorm: 1 }), table])(b.copy()),
    'F.embedding(a, b, max_norm=1), b',
    [PICKS, real(5, 2)],
    FLAT,
  ],
  [
    (a, b) => grad((table) => ops.embedding(a, table, { paddingIdx: 1, scaleGradByFreq: true }).square())(b),
    'gradient(lambda w: F.embedding(a, w, 1, scale_grad_by_freq=True).square(), b)',
    [longs([1, 0, 0, 3]), real(5, 2)],
    FLAT,
  ],
  [
    (a, b, c) => ops.scaledDotProductAttention(a, b, c, { isCausal: true }),
    'attend(a, b, c, torch.ones(4, 5).tril().log())',
    ATTENDING,
  ],
  [(a, b, c, d) => ops.scaledDotProductAttention(a, b, c, d), 'attend(a, b, c, d)', [...ATTENDING, real(4, 5)]],
  [
    (a, b, c, d) => ops.scaledDotProductAttention(a, b, c, d),
    'attend(a, b, c, d.float().log())',
    [...ATTENDING, new Tensor([true, false, true, true, false])],
  ],
];

export const LOSSES = [
  ...alike('l1Loss:F.l1_loss mseLoss:F.mse_loss', [M, N]),
  ...alike('nllLoss:F.nll_loss crossEntropy:F.cross_entropy', [M, longs([3, 0, 1])]),
  ...alike('binaryCrossEntropy:F.binary_cross_entropy', [within(0.1, 0.9, 3, 4), within(0, 1, 3, 4)]),
  ...alike('binaryCrossEntropyWithLogits:F.binary_cross_entropy_with_logits klDiv:F.kl_div', [M, P]),
  ...alike('cosineEmbeddingLoss:F.cosine_embedding_loss', [M, N, longs([1, -1, -1])]),
  [(a, b) => ops.smoothL1Loss(a, b), 'F.smooth_l1_loss(a, b, reduction="none")', [M, N]],
];

export const CONTROL = [
  [
    (a) =>
      ops.cond(
        a.sum().gt(0),
        () => a.sin(),
        () => a.cos(),
      ),
    'a.sin() if a.sum() > 0 else a.cos()',
    [M],
  ],
  [
    (a) =>
      ops.whileLoop(
        (x) => x.sum().lt(90),
        (x) => x.mul(3),
        a,
      ),
    'a * 9',
    [P],
  ],
  [(a) => grad((x) => ops.stopGradient(x).mul(x))(a), 'a', [M], FLAT],
];
