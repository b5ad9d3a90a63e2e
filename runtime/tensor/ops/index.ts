/** The public namespace `ops`. Each name here is promised for good. */
export { cond, whileLoop } from '../control.ts';
export { stopGradient } from '../grad.ts';
export * from './activation.ts';
export * from './arithmetic.ts';
export * from './clipping.ts';
export * from './convolution.ts';
export * from './creation.ts';
export * from './elementwise.ts';
export * from './gather.ts';
export * from './interpolate.ts';
export * from './joining.ts';
export * from './layers.ts';
export * from './linear.ts';
export * from './logic.ts';
export {
  binaryCrossEntropy,
  binaryCrossEntropyWithLogits,
  cosineEmbeddingLoss,
  crossEntropy,
  klDiv,
  l1Loss,
  mseLoss,
  nllLoss,
  smoothL1Loss,
} from './loss.ts';
export * from './normalization.ts';
export * from './pooling.ts';
export * from './print.ts';
export * from './random.ts';
export * from './reduction.ts';
export * from './shape.ts';
export * from './sorting.ts';
export * from './sparse.ts';
