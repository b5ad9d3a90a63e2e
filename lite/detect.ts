/** Tells from its first bytes what a file is. A file's name is never asked. */
import { FormatError } from '../runtime/core/errors.ts';

export type Format = 'ms' | 'mindir' | 'onnx';

export const FORMAT_NAMES = { ms: 'MindSpore Lite', mindir: 'MindIR', onnx: 'ONNX' } as const;

/** Every model is longer, and every signature below has shown itself by then. */
const LEAST_BYTES = 8;

const COMPILED = /^IMOD/;

// biome-ignore-start lint/suspicious/noControlCharactersInRegex: these are signatures of binary files
/** What each signature means: a format, or the reason to refuse. The first that matches counts. */
const SIGNATURES: readonly (readonly [RegExp, string])[] = [
  [/^.{4}MSL\d/s, 'ms'],
  [/^\n.0\.1\./s, 'mindir'],
  [/^version https:\/\/git-lfs/, 'this is a Git LFS pointer, not the model itself; fetch it with `git lfs pull`'],
  [
    /^(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|\?xml)/i,
    'this is an HTML or XML page, not a model; the download probably failed, or its address is not that of the raw file',
  ],
  [
    /^\n[\x80-\xff]*[^\x80-\xff]\n.{1,2}[ -~]/s,
    'this is a MindSpore checkpoint, which holds weights but no graph; export the network as MindIR',
  ],
  [/^\x08.[\x12\x1a][\x80-\xff]*[\x01-\x7f]\n/s, 'this is a MindSpore parallel strategy file, not a model'],
  [COMPILED, 'this is a model compiled for Ascend (.om), which can only be run, and only on the device "ascend"'],
  [/^.{4}TFL3/s, 'this is a TensorFlow Lite model, which is not supported; convert it to ONNX'],
  [/^PK\x03\x04.*data\.pkl|^\x80[\x02-\x05]/s, 'this is a PyTorch file or a Python pickle; export the model to ONNX'],
  [/^PK\x03\x04/, 'this is a zip archive; unpack it, or export the model to ONNX if PyTorch or Keras saved it'],
  [/^\x1f\x8b/, 'this is a gzip archive; unpack it first'],
  [/^\x93NUMPY/, 'this is a NumPy array (.npy), not a model'],
  [/^\x89PNG|^\xff\xd8\xff/, 'this is an image, not a model'],
  [/^.{4}\0{4}\{"/s, 'this is a safetensors file, which holds weights but no graph; export the model to ONNX'],
  [/^\x08[\x01-\x7f]/, 'onnx'],
  // A FlatBuffer without an identifier, as .ms files were before 1.1. Their reader says so.
  [/^[^\0]\0\0\0/, 'ms'],
];
// biome-ignore-end lint/suspicious/noControlCharactersInRegex: end

const headOf = (bytes: Uint8Array): string => String.fromCharCode(...bytes.subarray(0, 256));

export const isCompiled = (bytes: Uint8Array): boolean => COMPILED.test(headOf(bytes));

export function detectFormat(bytes: Uint8Array): Format {
  if (!bytes.length) throw new FormatError('the file is empty');
  if (bytes.length < LEAST_BYTES) throw new FormatError(`the file is truncated: it ends after byte ${bytes.length}`);
  const head = headOf(bytes);
  const [, meaning] = SIGNATURES.find(([signature]) => signature.test(head)) ?? [];
  if (meaning && Object.hasOwn(FORMAT_NAMES, meaning)) return meaning as Format;
  throw new FormatError(meaning ?? 'this is not a MindSpore Lite, MindIR or ONNX model');
}
