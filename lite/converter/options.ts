/** The flags of converter_lite, given as their text or as the natural JavaScript value, and what they come to. */

import type { DType } from '../../runtime/core/dtype.ts';
import { OptionError, UnsupportedError } from '../../runtime/core/errors.ts';
import { checkSignal } from '../../runtime/core/pacing.ts';
import { isLocation } from '../../runtime/core/place.ts';
import { fromStoredShape, type Shape } from '../../runtime/core/shape.ts';
import { QUANTIZE_FLAGS } from '../quantizer/settings.ts';
import type { QuantizeOptions } from '../quantizer/types.ts';
import type { Source } from '../types.ts';
import { oneOf, onlyFalse, type Parsed, unbuilt } from './parsers.ts';

export type DataFormat = 'NHWC' | 'NCHW';

export interface ConvertOptions extends QuantizeOptions {
  /** The format is detected. If this names another, the source is refused. */
  readonly fmk?: 'MINDIR' | 'ONNX' | 'MSLITE' | undefined;
  /** `'x:1,3,224,224;y:1,10'` or `{ x: [1, 3, 224, 224] }`, in the source's layout. -1 leaves a size dynamic. */
  readonly inputShape?: string | Readonly<Record<string, readonly number[]>> | undefined;
  /** The layout of 4-D inputs. By default NHWC from MindIR to .ms, and otherwise that of the source. */
  readonly inputDataFormat?: DataFormat | undefined;
  /** The layout of 4-D outputs. By default that of the source. */
  readonly outputDataFormat?: DataFormat | undefined;
  /** FLOAT and FLOAT16 apply to floating-point inputs, INT32 and INT64 to those of 32- and 64-bit integers. */
  readonly inputDataType?: 'DEFAULT' | 'FLOAT' | 'FLOAT16' | 'INT32' | 'INT64' | undefined;
  /** Applies to floating-point outputs. */
  readonly outputDataType?: 'DEFAULT' | 'FLOAT' | 'FLOAT16' | undefined;
  /** Stores weights as float16. */
  readonly fp16?: boolean | 'on' | 'off' | undefined;
  readonly optimize?: boolean | 'general' | 'none' | undefined;
  readonly saveType?: 'MINDIR_LITE' | 'MINDIR' | undefined;
  /** Writes a training graph, from MindIR of a training step. */
  readonly trainModel?: boolean | 'true' | 'false' | undefined;
  /** The key of an encrypted source, as hexadecimal digits or as bytes. */
  readonly decryptKey?: string | Uint8Array | undefined;
  /** The file tells its own mode, so either value will do. */
  readonly decryptMode?: 'AES-GCM' | 'AES-CBC' | undefined;
  /** Gives up between two steps of the conversion, or two calibration samples, and rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

function parseShapeText(text: string): [string, unknown][] {
  return text
    .split(';')
    .filter((entry) => entry.trim())
    .map((entry) => {
      // Names may hold colons.
      const [, name, sizes] = /^(.+):([^:]*)$/s.exec(entry.trim()) ?? [];
      if (!name) throw new OptionError(`inputShape: "${entry}" is not of the form name:1,3,224,224`);
      return [name, sizes ? sizes.split(',').map((size) => (/^\s*-?\d+\s*$/.test(size) ? Number(size) : size)) : []];
    });
}

function parseShapes(value: unknown): Map<string, Shape> {
  if (typeof value !== 'string' && (typeof value !== 'object' || Array.isArray(value))) {
    throw new OptionError('inputShape must be text such as "x:1,3,224,224", or an object of shapes by name');
  }
  const shapes = new Map<string, Shape>();
  for (const [name, sizes] of typeof value === 'string' ? parseShapeText(value) : Object.entries(value ?? {})) {
    if (!Array.isArray(sizes) || !sizes.every((size) => Number.isInteger(size) && size >= -1 && size < 2 ** 31)) {
      throw new OptionError(`inputShape: "${sizes}" is no shape for "${name}"; sizes are whole numbers, or -1`);
    }
    if (shapes.has(name)) throw new OptionError(`inputShape gives "${name}" twice`);
    shapes.set(name, fromStoredShape(sizes));
  }
  return shapes;
}

function parseKey(value: unknown): Uint8Array | undefined {
  if (value instanceof Uint8Array) return value;
  if (typeof value !== 'string' || !/^([0-9a-f]{2})*$/i.test(value)) {
    throw new OptionError('decryptKey must be hexadecimal digits, two for each byte');
  }
  return value ? Uint8Array.from(value.match(/../g) ?? [], (digits) => Number.parseInt(digits, 16)) : undefined;
}

function parseSource(value: unknown, flag: string): Source | undefined {
  const isBytes = ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
  if (isLocation(value) || isBytes) return value || undefined;
  throw new OptionError(`${flag} must be a path, a URL or bytes`);
}

const LAYOUTS = { NHWC: 'NHWC', NCHW: 'NCHW' } as const;
const FLOATS = { DEFAULT: undefined, FLOAT: 'float32', FLOAT16: 'float16' } as const;

const FLAGS = {
  fmk: oneOf({ MINDIR: 'mindir', ONNX: 'onnx', MSLITE: 'ms' }, ['TF', 'TFLITE', 'CAFFE', 'PYTORCH', 'OM']),
  inputShape: parseShapes,
  inputDataFormat: oneOf(LAYOUTS),
  outputDataFormat: oneOf(LAYOUTS),
  inputDataType: oneOf<DType | undefined>({ ...FLOATS, INT32: 'int32', INT64: 'int64' }, ['INT8', 'UINT8']),
  outputDataType: oneOf(FLOATS, ['INT8', 'UINT8']),
  fp16: oneOf({ on: true, off: false, true: true, false: false }),
  optimize: oneOf({ general: true, none: false, true: true, false: false }, ['gpu_oriented', 'ascend_oriented']),
  saveType: oneOf({ MINDIR_LITE: 'ms', MINDIR: 'mindir' }),
  decryptKey: parseKey,
  decryptMode: oneOf({ 'AES-GCM': undefined, 'AES-CBC': undefined }, ['SM4-CBC']),
  trainModel: oneOf({ true: true, false: false }),
  encryption: onlyFalse,
  optimizeTransformer: onlyFalse,
  signal: checkSignal,
  configFile: parseSource,
  ...QUANTIZE_FLAGS,
  weightFile: unbuilt,
  encryptKey: unbuilt,
  device: unbuilt,
};

const WITH_TRAINING = ['trainModel', 'fmk', 'inputDataFormat', 'optimize', 'decryptKey', 'signal'];

export type Settings = Parsed<typeof FLAGS>;

export function parseOptions(options: ConvertOptions): Settings {
  if (typeof options !== 'object' || !options) throw new OptionError('the options must be an object');
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const parsed = given.map(([flag, value]) => {
    if (!Object.hasOwn(FLAGS, flag)) throw new OptionError(`there is no option "${flag}"`);
    return [flag, FLAGS[flag as keyof typeof FLAGS](value, flag)];
  });
  const settings: Settings = Object.fromEntries(parsed);
  if (settings.fp16 && settings.saveType === 'mindir') {
    throw new UnsupportedError('fp16=on is not supported with saveType=MINDIR');
  }
  if ((settings.configFile || settings.quantType) && settings.saveType === 'mindir') {
    throw new UnsupportedError('quantisation is not supported with saveType=MINDIR');
  }
  const isUsual = (flag: string, value: unknown) => (flag === 'saveType' ? value === 'ms' : !value);
  const unfit = Object.entries(settings).find(
    ([flag, value]) => !WITH_TRAINING.includes(flag) && !isUsual(flag, value),
  );
  if (settings.trainModel && unfit) throw new UnsupportedError(`${unfit[0]} is not supported with trainModel=true`);
  return settings;
}
