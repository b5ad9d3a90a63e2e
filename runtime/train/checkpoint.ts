/** Saves and loads a network's state, as MindSpore's `.ckpt`, safetensors or `.npz`. */
import { FormatError, InputError, locate, OptionError } from '../core/errors.ts';
import { type Pieces, replaceFile } from '../core/files.ts';
import { log } from '../core/log.ts';
import { fromNumbers } from '../core/ndarray.ts';
import { checkOptions } from '../core/options.ts';
import { writeCkpt } from '../formats/checkpoint/ckpt.ts';
import type { Entry, StoredEntry, WriteOptions } from '../formats/checkpoint/entry.ts';
import { writeNpz } from '../formats/checkpoint/npz.ts';
import { openCheckpoint, unlock } from '../formats/checkpoint/open.ts';
import { writeSafetensors } from '../formats/checkpoint/safetensors.ts';
import { encrypt, keyBytes } from '../formats/encryption.ts';
import { Cell } from '../nn/cell.ts';
import { type FileSource, withSource } from '../tensor/files.ts';
import { Parameter } from '../tensor/parameter.ts';
import { Tensor } from '../tensor/tensor.ts';
import { loadParamIntoNet } from './load-parameters.ts';

/** A whole number is saved as an int64 scalar, and any other as a float32. */
export type CheckpointValue = Tensor | string | number | bigint | boolean;

export type Savable =
  | Cell
  | Iterable<Parameter | { readonly name: string; readonly data: CheckpointValue }>
  | ReadonlyMap<string, CheckpointValue>
  | Readonly<Record<string, CheckpointValue>>;

export interface SaveCheckpointOptions {
  /** By default, what the file's name ends with, or else ckpt. */
  readonly format?: 'ckpt' | 'safetensors' | 'npz' | undefined;
  /** Further entries, such as `epoch_num`. */
  readonly appendDict?: Readonly<Record<string, CheckpointValue>> | undefined;
  /** Keeps the names for which it is true. */
  readonly choiceFunc?: ((name: string) => boolean) | undefined;
  readonly crcCheck?: boolean | undefined;
  /** 16, 24 or 32 bytes. */
  readonly encKey?: Uint8Array | string | undefined;
  readonly encMode?: 'AES-GCM' | 'AES-CBC' | undefined;
  /** Whether a parameter that is sliced over ranks is gathered, as by default, or saved as this rank's slice. */
  readonly integratedSave?: boolean | undefined;
  /** Changes nothing: any save may be awaited later. */
  readonly asyncSave?: boolean | undefined;
}

export interface LoadCheckpointOptions {
  /** A network to load the parameters into. */
  readonly net?: Cell | undefined;
  readonly strictLoad?: boolean | undefined;
  /** Leaves out the names that begin so. */
  readonly filterPrefix?: string | readonly string[] | undefined;
  /** Keeps only the names that begin so. */
  readonly specifyPrefix?: string | readonly string[] | undefined;
  readonly choiceFunc?: ((name: string) => boolean) | undefined;
  readonly crcCheck?: boolean | undefined;
  readonly decKey?: Uint8Array | string | undefined;
  /** Changes nothing: the file says how it was encrypted. */
  readonly decMode?: 'AES-GCM' | 'AES-CBC' | undefined;
  /** Changes nothing: the file's content says what it is. */
  readonly format?: SaveCheckpointOptions['format'];
}

/** Text that was saved comes back as text. */
export type ParameterDict = Record<string, Parameter | string>;

const WRITERS = {
  ckpt: writeCkpt,
  safetensors: writeSafetensors,
  async *npz(entries: readonly Entry[]) {
    yield await writeNpz(entries);
  },
};

/** The scalars whose file spelt them without dims, so that saving them again gives the same bytes. */
const bareScalars = new WeakSet<Tensor>();

function namedValues(saveObj: Savable): [string, unknown][] {
  if (saveObj instanceof Cell) return namedValues(saveObj.getParameters().filter(({ slot }) => !slot.absence));
  if (saveObj instanceof Map) return [...saveObj];
  if (typeof saveObj !== 'object' || !saveObj || saveObj instanceof Tensor || saveObj instanceof Promise) {
    throw new InputError('saveCheckpoint takes a cell, a list of parameters or of { name, data }, or a record');
  }
  if (!(Symbol.iterator in saveObj)) return Object.entries(saveObj);
  return Array.from(saveObj as Iterable<Parameter | { name: string; data: unknown }>, (item) => [
    item?.name,
    item instanceof Tensor ? item : item?.data,
  ]);
}

function entryOf([name, value]: [string, unknown]): Entry {
  if (value instanceof Tensor) return { name, value: value.array(), isBareScalar: bareScalars.has(value) };
  if (typeof value === 'string') return { name, value };
  if (typeof value === 'boolean') return { name, value: fromNumbers([Number(value)], 'bool', []) };
  if (typeof value === 'number' || (typeof value === 'bigint' && BigInt.asIntN(64, value) === value)) {
    const dtype = typeof value === 'bigint' || Number.isSafeInteger(value) ? 'int64' : 'float32';
    return { name, value: fromNumbers([value], dtype, []) };
  }
  throw new InputError(`"${name}" is not a tensor, a string, a boolean or a number of at most 64 bits`);
}

function captureEntries(given: readonly [string, unknown][], options: SaveCheckpointOptions): Entry[] {
  const { choiceFunc, appendDict, integratedSave = true } = options;
  const unnamed = given.findIndex(([name]) => !name || typeof name !== 'string');
  if (unnamed >= 0) throw new InputError(`item ${unnamed} has no name; give a Parameter or { name, data }`);
  const kept = [...given.filter(([name]) => !choiceFunc || choiceFunc(name)), ...Object.entries(appendDict ?? {})];
  if (!kept.length) throw new InputError('there is nothing to save');
  const names = new Set<string>();
  for (const [name] of kept) {
    if (names.has(name)) throw new InputError(`two entries are named "${name}"`);
    names.add(name);
  }
  const isKeptSliced = (value: unknown): value is Parameter =>
    !integratedSave && value instanceof Parameter && !!value.layout;
  return kept.map(([name, value]) => entryOf([name, isKeptSliced(value) ? value.localSlice : value]));
}

/** @internal What a distributed job adds to saving. */
export const saveHooks: {
  after?(parameters: readonly Parameter[]): Promise<void>;
  /** The folder of this rank, if its files hold only a part of the network. */
  ownFolder?(integratedSave: boolean): string | undefined;
} = {};

/** The last save that was begun for each path. Saves to one path take turns, so that the last call wins. */
const saves = new Map<unknown, Promise<unknown>>();

async function inTurn(path: string, pieces: Pieces): Promise<void> {
  const save = Promise.resolve(saves.get(path)).then(() => replaceFile(path, pieces));
  const settled = save.catch(() => {});
  saves.set(path, settled);
  await settled;
  if (saves.get(path) === settled) saves.delete(path);
  return save;
}

/** The values are those at the call, so training may go on before it is awaited. Resolves to the file's path. */
export async function saveCheckpoint(
  saveObj: Savable,
  ckptFileName: string,
  options: SaveCheckpointOptions = {},
): Promise<string> {
  const known = ['format', 'appendDict', 'choiceFunc', 'crcCheck', 'encKey', 'encMode', 'integratedSave', 'asyncSave'];
  checkOptions('saveCheckpoint', options, known);
  if (!ckptFileName || typeof ckptFileName !== 'string') throw new OptionError('saveCheckpoint needs a file name');
  const formats = Object.keys(WRITERS) as (keyof typeof WRITERS)[];
  const format = options.format ?? formats.find((name) => ckptFileName.endsWith(`.${name}`)) ?? 'ckpt';
  if (!formats.includes(format)) throw new OptionError(`format is one of ${formats.join(', ')}, not ${format}`);
  const key = keyBytes(options.encKey, 'encKey');
  if (options.encMode && !key) throw new OptionError('encMode is given without an encKey');
  if (key && format !== 'ckpt') throw new OptionError(`only the ckpt format can be encrypted, not ${format}`);
  if (key && options.crcCheck) throw new OptionError('crcCheck and encKey do not go together');

  const path = ckptFileName.endsWith(`.${format}`) ? ckptFileName : `${ckptFileName}.${format}`;
  const write: (entries: readonly Entry[], options: WriteOptions) => Pieces = WRITERS[format];
  const given = namedValues(saveObj);
  const plain = write(captureEntries(given, options), { checksum: options.crcCheck });
  await inTurn(path, key ? encrypt(plain, key, options.encMode ?? 'AES-GCM') : plain);
  await saveHooks.after?.(given.map(([, value]) => value).filter((value) => value instanceof Parameter));
  return path;
}

function prefixTest(option: string, given: string | readonly string[] | undefined) {
  if (given === undefined) return undefined;
  const prefixes = [given].flat();
  if (!prefixes.length || !prefixes.every((prefix) => prefix && typeof prefix === 'string')) {
    throw new OptionError(`${option} must be a string or a list of strings, none of them empty`);
  }
  return (name: string) => prefixes.some((prefix) => name.startsWith(prefix));
}

function toParameter({ name, read, isBareScalar }: StoredEntry): Parameter | string {
  try {
    const value = read();
    if (typeof value === 'string') return value;
    const parameter = new Parameter(Tensor.adopt(value), { name });
    if (isBareScalar) bareScalars.add(parameter);
    return parameter;
  } catch (error) {
    throw locate(error, `"${name}"`);
  }
}

/** The parameters of a .ckpt, safetensors or .npz file by name. Those that the filters leave out are never read. */
export async function loadCheckpoint(source: FileSource, options: LoadCheckpointOptions = {}): Promise<ParameterDict> {
  const filters = ['filterPrefix', 'specifyPrefix', 'choiceFunc'];
  checkOptions('loadCheckpoint', options, ['net', 'strictLoad', ...filters, 'crcCheck', 'decKey', 'decMode', 'format']);
  const { net, strictLoad, choiceFunc = () => true, crcCheck } = options;
  const isSpecified = prefixTest('specifyPrefix', options.specifyPrefix) ?? (() => true);
  const isFiltered = prefixTest('filterPrefix', options.filterPrefix) ?? (() => false);
  const key = keyBytes(options.decKey, 'decKey');
  if (saves.has(source)) await saves.get(source);

  return withSource(source, async (file, fileName) => {
    const { entries, matchesChecksum } = await openCheckpoint(await unlock(file, key));
    if (crcCheck && !matchesChecksum) log.warning(`${fileName} has no CRC to check`);
    if (crcCheck && matchesChecksum?.() === false) throw new FormatError('the CRC check failed: the file is damaged');
    if (!entries.length) throw new FormatError('the file has no entries');
    const chosen = entries.filter(({ name }) => isSpecified(name) && !isFiltered(name) && choiceFunc(name));
    if (!chosen.length) {
      throw new OptionError(`the filters leave none of its ${entries.length} entries, such as "${entries[0].name}"`);
    }
    const parameters = Object.fromEntries(chosen.map((entry) => [entry.name, toParameter(entry)]));
    if (net) loadParamIntoNet(net, parameters, { strictLoad });
    return parameters;
  });
}
