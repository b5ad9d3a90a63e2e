import { getContext, getDeviceReport, loadCheckpoint, nn, setContext, type Tensor, zoo } from '../../../index.ts';
import type { Engine, TrainingJob } from '../job.ts';
import { variantOf } from './variant.ts';

const TARGETS = { cpu: 'CPU', gpu: 'GPU', ascend: 'Ascend', auto: 'auto' } as const;

/** Classifies a sequence by the mean of its encoded tokens. */
class SequenceClassifier extends nn.Cell {
  encoder = new zoo.TextEncoder();
  head = new nn.Dense(384, 10);

  construct(tokens: Tensor): Tensor {
    return this.head((this.encoder(tokens) as Tensor).mean({ axis: 1 }));
  }
}

export const TRAINEES = {
  lenet: { make: (): nn.Cell => new zoo.LeNet5(), shape: [1, 32, 32], batch: 32, classes: 10 },
  resnet18: { make: (): nn.Cell => new zoo.ResNet18(), shape: [3, 224, 224], batch: 8, classes: 10 },
  transformer: { make: (): nn.Cell => new SequenceClassifier(), shape: [128, 384], batch: 8, classes: 10 },
};

export function momentumStep(net: nn.Cell): nn.TrainOneStepCell {
  const lossFn = new nn.SoftmaxCrossEntropyWithLogits({ sparse: true, reduction: 'mean' });
  return new nn.TrainOneStepCell(new nn.WithLossCell(net, lossFn), new nn.Momentum(net.trainableParams(), 0.01, 0.9));
}

/** Its outputs are the losses of two steps, of which the second shows the gradients and the update. */
export function sporeTraining(mode: 'graph' | 'pynative'): Engine<TrainingJob> {
  return async ({ name, path }, _, { device = 'cpu', ...settings }) => {
    setContext({ mode, deviceTarget: TARGETS[device], ...settings });
    const net = TRAINEES[name].make().setTrain();
    const { x, y, ...weights } = await loadCheckpoint(path);
    for (const parameter of net.trainableParams()) parameter.setData(weights[parameter.name] as Tensor);
    const step = momentumStep(net);
    return {
      get variant() {
        return variantOf(getContext().simd, getDeviceReport());
      },
      run: () => void step(x, y).item(),
      outputs: async () => [step(x, y).data(), step(x, y).data()],
    };
  };
}
