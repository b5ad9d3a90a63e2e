import { FormatError } from '../core/errors.ts';
import type { ReadOptions } from './reader.ts';

/** Reads each of the files of weights beside a model once. */
export function filesBeside({ readBeside }: ReadOptions): (location: string) => Promise<Uint8Array> {
  const files = new Map<string, Uint8Array>();
  return async (location) => {
    if (!readBeside) {
      throw new FormatError(`its weights are in "${location}": load the model from a path or a URL, not from bytes`);
    }
    const file = files.get(location) ?? (await readBeside(location));
    files.set(location, file);
    return file;
  };
}
