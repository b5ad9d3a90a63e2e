/** From a path, a URL or bytes to the plain bytes of a model, and from those to a network. */

import { locate, located, OptionError } from '../runtime/core/errors.ts';
import { bytesOf } from '../runtime/core/ndarray.ts';
import { heed } from '../runtime/core/pacing.ts';
import { findPlace, isLocation } from '../runtime/core/place.ts';
import { decrypt, isEncrypted, keyBytes } from '../runtime/formats/encryption.ts';
import type { Reader, ReadOptions } from '../runtime/formats/reader.ts';
import type { Network } from '../runtime/graph/graph.ts';
import { detectFormat, type Format } from './detect.ts';
import type { Key, Source } from './types.ts';

export type { Source };

export interface PlainFile extends ReadOptions {
  /** Decrypted, and nobody else's. */
  readonly bytes: Uint8Array;
  /** How messages name the file. Bytes have no name. */
  readonly name: string | undefined;
}

export interface ModelFile extends PlainFile {
  readonly format: Format;
}

export interface OpenedNetwork extends Pick<ModelFile, 'format' | 'name'> {
  readonly network: Network;
}

/** The reader of a format, or a refusal. */
export type FindReader = (format: Format) => Reader | Promise<Reader>;

/** Also holds for objects of another realm, such as a test runner's sandbox. */
const isBuffer = (value: unknown): value is ArrayBufferLike =>
  /ArrayBuffer]$/.test(Object.prototype.toString.call(value));

export function copyOf(source: unknown): Uint8Array {
  if (ArrayBuffer.isView(source)) return bytesOf(source).slice();
  if (isBuffer(source)) return new Uint8Array(source).slice();
  throw new OptionError('the model must be given as a path, a URL or bytes');
}

async function unlock(bytes: Uint8Array, key: Uint8Array | undefined): Promise<Uint8Array> {
  if (!isEncrypted(bytes)) return bytes;
  if (!key) throw new OptionError('the file is encrypted, and no key was given');
  return decrypt(bytes, key);
}

/** Bytes are copied before the first `await`, so the caller may reuse them at once. */
export async function readPlainFile(source: Source, key?: Key, signal?: AbortSignal): Promise<PlainFile> {
  const secret = keyBytes(key);
  if (source === '') throw new OptionError('the path of the model is empty');
  const place = isLocation(source) ? await findPlace(source, signal) : undefined;
  try {
    const bytes = await unlock(place ? await place.read() : copyOf(source), secret);
    await heed(signal);
    const readBeside = place && (async (location: string) => unlock(await place.readBeside(location), secret));
    return { bytes, name: place?.name, fileName: place?.fileName, readBeside };
  } catch (error) {
    throw locate(error, place?.name);
  }
}

export function identify(file: PlainFile): ModelFile {
  return located(file.name, () => ({ ...file, format: detectFormat(file.bytes) }));
}

export const readModelFile = (source: Source, key?: Key, signal?: AbortSignal): Promise<ModelFile> =>
  readPlainFile(source, key, signal).then(identify);

export async function readNetwork(file: ModelFile, findReader: FindReader): Promise<OpenedNetwork> {
  const { bytes, format, name, fileName, readBeside, watch, isSilent } = file;
  try {
    const read = await findReader(format);
    return { network: await read(bytes, { fileName, readBeside, watch, isSilent }), format, name };
  } catch (error) {
    throw locate(error, name);
  }
}
