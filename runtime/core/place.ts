/** Finds a model, and the files beside it, on a disk or a server. */

import { joinBytes } from './bytes.ts';
import { FileError, FormatError, locate } from './errors.ts';
import { asFileError, readPath, statPath } from './files.ts';
import { builtin, hasNodeModules } from './host.ts';
import { checkLimit } from './limits.ts';
import { unlessAborted } from './pacing.ts';

/** Where a model lies. */
export interface Place {
  /** How messages name it. */
  readonly name: string;
  readonly fileName: string;
  /** If so, the name is its path. */
  readonly isOnDisk?: boolean;
  read(): Promise<Uint8Array>;
  /** Refuses a location outside the model's folder: a model must not be a way to read other files. */
  readBeside(location: string): Promise<Uint8Array>;
}

const fail = (error: unknown): never => {
  throw asFileError(error);
};

const outside = () => new FormatError("this file is outside the model's folder, and so is not read");

/** Makes the errors of a reader name the location that it was given. */
const naming = (read: Place['readBeside']) => (location: string) =>
  read(location).catch((error) => Promise.reject(locate(error, `"${location}"`)));

const checkSize = (bytes: number) => checkLimit('fileBytes', bytes, 'the file has too many bytes');

async function readWhole(path: string): Promise<Uint8Array> {
  checkSize((await statPath(path))?.size ?? 0);
  return readPath(path);
}

async function onDisk(file: string): Promise<Place> {
  const [{ realpath }, path] = [await builtin('fs/promises'), await builtin('path')];
  const isWithin = (folder: string, target: string) => {
    const steps = path.relative(folder, target);
    return steps.split(path.sep)[0] !== '..' && !path.isAbsolute(steps);
  };
  async function readBeside(location: string): Promise<Uint8Array> {
    const folder = await realpath(path.dirname(file)).catch(fail);
    const target = path.resolve(folder, location);
    if (path.isAbsolute(location) || !isWithin(folder, target)) throw outside();
    const real = await realpath(target).catch(fail);
    // Download caches link a model and its weights into one other folder, which is then the model's as well.
    const home = path.dirname(await realpath(file).catch(fail));
    if (!isWithin(folder, real) && path.dirname(real) !== home) throw outside();
    // A pipe or a device might never end.
    const found = await statPath(real);
    if (!found?.isFile() && !found?.isDirectory()) throw new FileError('this is no regular file');
    return readWhole(real);
  }
  return {
    name: file,
    fileName: path.basename(file),
    isOnDisk: true,
    read: () => readWhole(file),
    readBeside: naming(readBeside),
  };
}

async function download(url: URL, signal: AbortSignal | null): Promise<Uint8Array> {
  const response = await fetch(url, { signal }).catch(fail);
  const body = response.body?.getReader();
  try {
    if (!response.ok) throw new FileError(`the server answered ${response.status} ${response.statusText}`.trim());
    checkSize(Number(response.headers.get('content-length')));
    const pieces: Uint8Array[] = [];
    for (let size = 0; ; ) {
      const piece = (await body?.read().catch(fail))?.value;
      if (!piece) return joinBytes(pieces);
      size += piece.length;
      checkSize(size);
      pieces.push(piece);
    }
  } finally {
    await body?.cancel().catch(() => {});
  }
}

function onServer(url: URL, signal: AbortSignal | null): Place {
  async function readBeside(location: string): Promise<Uint8Array> {
    const steps = location.split(/[/\\]/);
    if (!steps[0] || steps.includes('..')) throw outside();
    return download(new URL(steps.map(encodeURIComponent).join('/'), url), signal);
  }
  const isWeb = url.protocol.startsWith('http');
  const last = url.pathname.slice(url.pathname.lastIndexOf('/') + 1);
  return {
    // A query may hold a token, and a data: URL the whole model.
    name: isWeb ? url.origin + url.pathname : `${url.protocol} URL`,
    fileName: isWeb ? last.replace(/(%[\da-f]{2})+/gi, decodeEscapes) : '',
    read: () => download(url, signal),
    readBeside: naming(isWeb ? readBeside : () => Promise.reject(outside())),
  };
}

/** Unlike `decodeURIComponent`, this does not throw on escapes that are not UTF-8. */
const decodeEscapes = (escapes: string): string => new URLSearchParams(`_=${escapes}`).get('_') ?? escapes;

/** A path or a URL, and not bytes. An audio worklet has no URL. */
export const isLocation = (source: unknown): source is string | URL =>
  typeof source === 'string' || ('URL' in globalThis && source instanceof URL);

/** Text is a path where there is a file system, unless it begins as a URL does. In a browser it is always a URL. */
async function placeOf(source: string | URL, signal: AbortSignal | null): Promise<Place> {
  if (typeof source === 'string' && hasNodeModules && !/^(https?|file|data|blob):/i.test(source)) return onDisk(source);
  try {
    const url = hasNodeModules ? new URL(source) : new URL(source, globalThis.location?.href);
    if (url.protocol !== 'file:' || !hasNodeModules) return onServer(url, signal);
    return onDisk((await builtin('url')).fileURLToPath(url));
  } catch (error) {
    throw locate(asFileError(error), String(source));
  }
}

/** With a signal, each read rejects with its reason as soon as it aborts. */
export async function findPlace(source: string | URL, signal?: AbortSignal): Promise<Place> {
  const place = await placeOf(source, signal ?? null);
  return {
    ...place,
    read: () => unlessAborted(place.read(), signal),
    readBeside: (location) => unlessAborted(place.readBeside(location), signal),
  };
}
