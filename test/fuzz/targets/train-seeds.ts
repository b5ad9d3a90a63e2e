/** Small training graphs: with Lite's own operators for gradients and updates, and as our converter spells them. */
import { exportModel, nn, ops } from '../../../index.ts';
import { convert } from '../../../lite/converter/index.ts';
import { floats, ints, MsFile } from '../../ms/build.ts';
import { randomArray } from '../../support/arrays.ts';

const WINDOW = { kernel_size: [2, 2], stride: [1, 1], strides: [1, 1], dilation: [1, 1], group: 1, pad_mode: 'VALID' };

/** The operands of each update, where `like` gives state for the weight and `one` a single number. */
const UPDATES = {
  ApplyMomentum: (w, dw, like, one) => [w, like(), one(), dw, one()],
  SGD: (w, dw, like, one) => [w, dw, one(), like(), one(), like()],
  Adam: (w, dw, like, one) => [w, like(), like(), ...Array.from({ length: 6 }, one), dw],
};

/** A convolution, an activation and a pooling under a loss. The gradients have the right shapes, and no more. */
function liteStep(update, pool, isSparse) {
  const file = new MsFile();
  const [like, one] = [() => file.constant(randomArray([2, 2, 2, 1])), () => file.constant(floats([0.25]))];
  const x = file.input(randomArray([1, 3, 3, 1]));
  const labels = file.input(isSparse ? ints([0]) : floats([1, 0], [1, 2]));
  const [w, bias, relu] = [like(), file.constant(floats([1, 2])), { activation_type: 'RELU' }];
  const y = file.node('Activation', [file.node('Conv2DFusion', [x, w, bias], WINDOW)], relu);
  const pooled = file.node(`${pool}PoolFusion`, [y], WINDOW);
  const [logits] = file.nodeWith('Flatten', {}, [pooled], { outputs: [{ dims: [1, 2] }] });
  const [loss, dLogits] = isSparse
    ? [false, true].map((is_grad) => file.node('SparseSoftmaxCrossEntropyWithLogits', [logits, labels], { is_grad }))
    : file.nodeWith('SoftmaxCrossEntropyWithLogits', {}, [logits, labels], { outputs: [{}, {}] });
  const dPooled = file.node('FlattenGrad', [
    file.node('AbsGrad', [logits, dLogits]),
    file.constant(ints([1, 1, 1, 2])),
  ]);
  const dy = file.node('ActivationGrad', [file.node(`${pool}PoolGrad`, [y, pooled, dPooled], WINDOW), y], relu);
  const dx = file.node('Conv2DBackpropInputFusion', [dy, w, file.constant(ints([1, 1, 3, 3]))], WINDOW);
  const dw = file.node('Conv2DBackpropFilterFusion', [dy, dx], WINDOW);
  file.node(isSparse ? 'Assign' : 'AssignAdd', [bias, file.node('BiasAddGrad', [dy])]);
  file.node(update, UPDATES[update](w, dw, like, one));
  return file.encode(loss);
}

async function convertedStep() {
  const net = new nn.Dense(2, 2, { weightInit: 'ones', biasInit: 'ones' });
  const loss = new nn.SoftmaxCrossEntropyWithLogits({ sparse: true, reduction: 'mean' });
  const step = new nn.TrainOneStepCell(
    new nn.WithLossCell(net, loss),
    new nn.Momentum(net.trainableParams(), 0.1, 0.9),
  );
  const batch = [ops.ones([2, 2]), ops.zeros([2], { dtype: 'int32' })];
  return convert(await exportModel(step, batch, { fileFormat: 'MINDIR' }), { trainModel: true });
}

export const steps = async () => [
  liteStep('ApplyMomentum', 'Max', true),
  liteStep('SGD', 'Avg', false),
  liteStep('Adam', 'Max', false),
  await convertedStep(),
];
