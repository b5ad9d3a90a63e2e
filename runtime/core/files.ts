/** The library's one way to the disk. Every failure is a FileError that names the path and the cause in plain words. */
import type { Stats } from 'node:fs';
import { type ByteSource, checkRange } from './bytes.ts';
import { FileError, locate } from './errors.ts';
import { builtin, hasNodeModules } from './host.ts';

const CAUSES = new Map([
  ['ENOENT', 'there is no such file or folder'],
  ['ENOTDIR', 'there is no such file or folder'],
  ['EISDIR', 'this is a folder, not a file'],
  ['EACCES', 'permission is denied'],
  ['ENOSPC', 'the disk is full'],
  ['ERR_FS_FILE_TOO_LARGE', 'the file is larger than 2 GiB'],
]);

/** The error of a file system or of `fetch`, as one of ours. */
export function asFileError(error: unknown): FileError {
  const { code = '', message, cause } = error as Error & { code?: string };
  const detail = cause instanceof Error && cause.message ? ` (${cause.message})` : '';
  return new FileError(CAUSES.get(code) ?? message + detail, { cause: error });
}

type FileSystem = typeof import('node:fs');

async function fileSystem(path: string): Promise<FileSystem> {
  if (!hasNodeModules) throw locate(new FileError('this host has no file system'), path);
  return builtin('fs');
}

async function onPath<T>(path: string, work: (fs: FileSystem['promises']) => Promise<T>): Promise<T> {
  const { promises } = await fileSystem(path);
  return work(promises).catch((error) => Promise.reject(locate(asFileError(error), path)));
}

export async function readPath(path: string): Promise<Uint8Array> {
  const { buffer, byteOffset, length } = await onPath(path, (fs) => fs.readFile(path));
  // A Buffer's `slice` does not copy, which no reader should have to know.
  return new Uint8Array(buffer, byteOffset, length);
}

/** Reads a file and parses it. The errors of both name the file. */
export async function readWith<T>(path: string, parse: (bytes: Uint8Array) => T | Promise<T>): Promise<T> {
  try {
    return await parse(await readPath(path));
  } catch (error) {
    throw locate(error, path);
  }
}

/** The folder keeps its last separator, and is empty for a bare name. */
export function splitPath(path: string): [folder: string, name: string] {
  const start = Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1;
  return [path.slice(0, start), path.slice(start)];
}

/** What is at a path, links followed; undefined where nothing is. */
export const statPath = (path: string): Promise<Stats | undefined> =>
  onPath(path, (fs) =>
    fs.stat(path).catch((error) => (/^ENO(ENT|TDIR)$/.test(error.code) ? undefined : Promise.reject(error))),
  );

/** The names in a folder, sorted. */
export async function listFolder(path: string): Promise<string[]> {
  if ((await statPath(path))?.isFile()) throw locate(new FileError('this is a file, not a folder'), path);
  return (await onPath(path, (fs) => fs.readdir(path))).sort();
}

export async function makeFolder(path: string): Promise<void> {
  await onPath(path, (fs) => fs.mkdir(path, { recursive: true }));
}

/** For logs, whose readers expect a last entry that is cut short. */
export const appendToFile = (path: string, content: Uint8Array | string): Promise<void> =>
  onPath(path, (fs) => fs.appendFile(path, content));

/** A file that is already gone is no error. */
export const removeFile = (path: string): Promise<void> => onPath(path, (fs) => fs.rm(path, { force: true }));

/** Well below the 256 descriptors that macOS gives a process. */
const MOST_DESCRIPTORS = 64;

/** No system call moves 2 GiB. */
const MOST_BYTES_PER_CALL = 2 ** 30;

/** The open descriptors by their owners, the least recently used first. */
const descriptors = new Map<object, number>();

function release(fs: FileSystem, owner: object): void {
  const descriptor = descriptors.get(owner);
  descriptors.delete(owner);
  if (descriptor !== undefined) fs.closeSync(descriptor);
}

function descriptorOf(fs: FileSystem, owner: object, open: () => number): number {
  const descriptor = descriptors.get(owner) ?? open();
  descriptors.delete(owner);
  descriptors.set(owner, descriptor);
  if (descriptors.size > MOST_DESCRIPTORS) release(fs, descriptors.keys().next().value as object);
  return descriptor;
}

export interface OpenFile extends ByteSource {
  /** Gives up the descriptor. A later read opens the file again. */
  close(): void;
}

/** Any number of files may be open: they take turns at a bounded set of descriptors. */
export async function openFile(path: string): Promise<OpenFile> {
  const fs = await fileSystem(path);
  const first = await onPath(path, ({ stat }) => stat(path));
  if (first.isDirectory()) throw locate(asFileError({ code: 'EISDIR' }), path);
  const changed = () => new Error('the file changed while it was being read');
  function open(): number {
    const { ino, size, mtimeMs } = fs.statSync(path);
    if (ino !== first.ino || size !== first.size || mtimeMs !== first.mtimeMs) throw changed();
    return fs.openSync(path, 'r');
  }
  function read(offset: number, length: number, target?: Uint8Array): Uint8Array {
    checkRange(offset, length, first.size);
    const bytes = target ?? new Uint8Array(length);
    try {
      const descriptor = descriptorOf(fs, first, open);
      for (let done = 0; done < length; ) {
        const piece = bytes.subarray(done, Math.min(length, done + MOST_BYTES_PER_CALL));
        const count = fs.readSync(descriptor, piece, 0, piece.length, offset + done);
        if (!count) throw changed();
        done += count;
      }
    } catch (error) {
      throw locate(asFileError(error), path);
    }
    return bytes;
  }
  return { size: first.size, read, close: () => release(fs, first) };
}

/** A file in the making. It has a temporary name until it is whole, so that a failure leaves what was there. */
export interface PendingFile {
  /** What is never written reads as zeros, and takes no room on most disks. */
  write(offset: number, bytes: Uint8Array): void;
  /** Waits until the disk has everything. */
  sync(): Promise<void>;
  /** Syncs the file and gives it its name. */
  commit(): Promise<void>;
  discard(): Promise<void>;
}

export async function beginFile(path: string): Promise<PendingFile> {
  const fs = await fileSystem(path);
  const target = await fs.promises.realpath(path).catch(() => path);
  const existing = await statPath(path);
  if (existing?.isDirectory()) throw locate(asFileError({ code: 'EISDIR' }), path);
  const temporary = `${target}.${Math.random().toString(36).slice(2, 10)}.tmp`;
  // MindSpore makes its files read-only, and this one must stay writable until it is whole.
  await onPath(path, ({ writeFile }) => writeFile(temporary, '', { flag: 'wx', mode: existing ? 0o600 : 0o666 }));
  let isSynced = false;
  const file: PendingFile = {
    write(offset, bytes) {
      isSynced = false;
      try {
        const descriptor = descriptorOf(fs, file, () => fs.openSync(temporary, 'r+'));
        for (let done = 0; done < bytes.length; ) {
          const piece = bytes.subarray(done, done + MOST_BYTES_PER_CALL);
          done += fs.writeSync(descriptor, piece, 0, piece.length, offset + done);
        }
      } catch (error) {
        throw locate(asFileError(error), path);
      }
    },
    sync: () =>
      onPath(path, async ({ open }) => {
        release(fs, file);
        const handle = await open(temporary, 'r+');
        await handle.sync().finally(() => handle.close());
        isSynced = true;
      }),
    async commit() {
      if (!isSynced) await file.sync();
      if (existing) await onPath(path, ({ chmod }) => chmod(temporary, existing.mode & 0o777));
      await onPath(path, ({ rename }) => rename(temporary, target));
    },
    async discard() {
      release(fs, file);
      await removeFile(temporary).catch(() => {});
    },
  };
  return file;
}

/** The bytes of a file one after another, for files that are not held whole. */
export type Pieces = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** Writes a file whole or not at all. An error thrown by the pieces passes unchanged. */
export async function replaceFile(path: string, content: Uint8Array | string | Pieces): Promise<void> {
  // A device or a pipe must be written to, never replaced.
  if ((await statPath(path))?.isFile() === false) return onPath(path, (fs) => fs.writeFile(path, content));
  const whole = typeof content === 'string' ? new TextEncoder().encode(content) : content;
  const file = await beginFile(path);
  try {
    let offset = 0;
    for await (const piece of ArrayBuffer.isView(whole) ? [whole] : whole) {
      file.write(offset, piece);
      offset += piece.length;
    }
    await file.commit();
  } catch (error) {
    await file.discard();
    throw error;
  }
}
