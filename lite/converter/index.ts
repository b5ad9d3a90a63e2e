export {
  FileError,
  FormatError,
  InputError,
  MemoryError,
  OptionError,
  ShapeError,
  SporeError,
  UnsupportedError,
} from '../../runtime/core/errors.ts';
export { getLimits, type Limits, setLimits } from '../../runtime/core/limits.ts';
export type { LayerReport } from '../quantizer/types.ts';
export { convert } from './convert.ts';
export type { ConvertOptions, DataFormat } from './options.ts';
