import { type FindReader, type OpenedNetwork, readModelFile, readNetwork } from './source.ts';
import type { LoadOptions, Source } from './types.ts';

/** Imported on demand, so that a program pays only for the format that it opens. */
const READERS = {
  ms: async () => (await import('./ms/read.ts')).readMs,
  mindir: async () => (await import('../runtime/formats/mindir/read.ts')).readMindIR,
  onnx: async () => (await import('../runtime/formats/onnx/read.ts')).readOnnx,
};

export const anyReader: FindReader = (format) => READERS[format]();

/** Reads a model of any format, without its Print nodes. */
export async function openNetwork(
  source: Source,
  { key, signal }: Pick<LoadOptions, 'key' | 'signal'> = {},
): Promise<OpenedNetwork> {
  return readNetwork({ ...(await readModelFile(source, key, signal)), isSilent: true }, anyReader);
}
