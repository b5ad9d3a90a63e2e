/** What both entries export beside their `loadModel`. Each name here is promised for good. */
export {
  DeviceError,
  FileError,
  FormatError,
  InputError,
  MemoryError,
  NaNError,
  OptionError,
  ShapeError,
  SporeError,
  UnsupportedError,
} from '../runtime/core/errors.ts';
export { getLimits, type Limits, setLimits } from '../runtime/core/limits.ts';
export type {
  DType,
  Input,
  Inputs,
  LoadedModel,
  LoadOptions,
  NodePlacement,
  NodeTiming,
  Output,
  PredictOptions,
  Source,
  TensorInfo,
} from './types.ts';
