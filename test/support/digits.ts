import { dataset } from '../../index.ts';
import { shared } from './outside.ts';

export const MNIST = shared('corpus/datasets/mnist');

/** MNIST in its stored order, as LeNet takes it. */
export function lenetDigits(options) {
  const { Resize, Rescale, Normalize, HWC2CHW } = dataset.vision;
  const steps = [new Resize([32, 32]), new Rescale(1 / 255, 0), new Normalize([0.1307], [0.3081]), new HWC2CHW()];
  return new dataset.MnistDataset(MNIST, { shuffle: false, ...options }).map(steps, { inputColumns: 'image' });
}

/** The digit that wins each row of ten scores. */
export function winnersOf({ data }) {
  const rows = Array.from({ length: data.length / 10 }, (_, i) => data.subarray(10 * i, 10 * i + 10));
  return rows.map((row) => row.indexOf(Math.max(...row)));
}
