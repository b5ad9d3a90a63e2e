/** What `spore-ml` exports of tensors and gradients. Each name here is promised for good. */
export { type Context, type DeviceReport, getContext, getDeviceReport, setContext } from './context.ts';
export type { TensorData } from './data.ts';
export { loadNpy, loadNpz, saveNpy, saveNpz } from './files.ts';
export { getSeed, setSeed } from './generator.ts';
export { type GradOptions, grad, jvp, stopGradient, valueAndGrad, vjp } from './grad.ts';
export { GradOperation } from './grad-operation.ts';
export {
  Constant,
  HeNormal,
  HeUniform,
  type Init,
  Initializer,
  initializer,
  Normal,
  One,
  TruncatedNormal,
  Uniform,
  XavierNormal,
  XavierUniform,
  Zero,
} from './initializer.ts';
export { jit } from './jit.ts';
export * as ops from './ops/index.ts';
export type { Size } from './ops/operands.ts';
export type { Index } from './ops/subscript.ts';
export { Parameter, type ParameterOptions, ParameterTuple } from './parameter.ts';
export { RowTensor } from './row-tensor.ts';
export type { SliceLayout } from './slot.ts';
export { COOTensor, COOTensor as SparseTensor, CSRTensor } from './sparse.ts';
export { Tensor, type TensorOptions } from './tensor.ts';
