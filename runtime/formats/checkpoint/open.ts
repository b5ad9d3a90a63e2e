/** Opens a file of weights. Its content tells its format; its name is never asked. */
import { type ByteSource, charactersAt, sourceOf } from '../../core/bytes.ts';
import { FormatError, OptionError } from '../../core/errors.ts';
import { decryptBlocks, isEncrypted } from '../encryption.ts';
import { readCkpt } from './ckpt.ts';
import type { Contents } from './entry.ts';
import { readNpz } from './npz.ts';
import { readSafetensors } from './safetensors.ts';

const READERS = { ckpt: readCkpt, safetensors: readSafetensors, npz: readNpz };

type CheckpointFormat = keyof typeof READERS;

// biome-ignore-start lint/suspicious/noControlCharactersInRegex: these are signatures of binary files
/** What each signature means: a format, or the reason to refuse. The first that matches counts. */
const SIGNATURES: readonly (readonly [RegExp, string])[] = [
  [/^$/, 'the file is empty'],
  [/^.{4}\0{4}\{("header_size"|"compression_size")/s, 'this is a MindRecord file, not a checkpoint'],
  [/^.{4}\0{4}\{/s, 'safetensors'],
  [/^PK(\x03\x04|\x05\x06)/, 'npz'],
  [/^\n.0\.1\.|^.{4}MSL\d/s, 'this is an exported model, not a checkpoint'],
  [/^\s*<(!doctype|html)/i, 'this is an HTML page, not a checkpoint; the download probably failed'],
  [/^\n[\x80-\xff]*[^\x80-\xff]\n/, 'ckpt'],
  [/^\x08.[\x12\x1a][\x80-\xff]*[\x01-\x7f]\n/s, 'this is a parallel strategy file, which holds no weights'],
  [/^version https:\/\/git-lfs/, 'this is a Git LFS pointer, not the checkpoint itself; fetch it with `git lfs pull`'],
  [/^\x80[\x02-\x05]/, 'this is a PyTorch file or a Python pickle; save it as safetensors'],
];
// biome-ignore-end lint/suspicious/noControlCharactersInRegex: end

function meaningOf(source: ByteSource): string {
  const head = charactersAt(source, 0, 64);
  return SIGNATURES.find(([signature]) => signature.test(head))?.[1] ?? 'this is not a .ckpt, safetensors or .npz file';
}

const isFormat = (meaning: string): meaning is CheckpointFormat => Object.hasOwn(READERS, meaning);

export const isCheckpoint = (plain: ByteSource): boolean => isFormat(meaningOf(plain));

/** A plain file stays on its disk; an encrypted one is held in memory. */
export async function unlock(source: ByteSource, key: Uint8Array | undefined): Promise<ByteSource> {
  if (!isEncrypted(source.read(0, Math.min(4, source.size)))) return source;
  if (!key) throw new OptionError('the file is encrypted, and no key was given');
  return sourceOf(...(await decryptBlocks(source, key)));
}

export async function openCheckpoint(plain: ByteSource): Promise<Contents & { format: CheckpointFormat }> {
  const meaning = meaningOf(plain);
  if (!isFormat(meaning)) throw new FormatError(meaning);
  return { format: meaning, ...(await READERS[meaning](plain)) };
}
