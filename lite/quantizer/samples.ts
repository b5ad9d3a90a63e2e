/** Calibration samples, from memory or from a folder of files for each input. */

import { InputError, locate, OptionError } from '../../runtime/core/errors.ts';
import { listFolder, readPath, statPath } from '../../runtime/core/files.ts';
import { builtin } from '../../runtime/core/host.ts';
import type { NDArray } from '../../runtime/core/ndarray.ts';
import { heed } from '../../runtime/core/pacing.ts';
import { IMAGE_NAME } from '../../runtime/dataset/images/kinds.ts';
import { checkInputs } from '../inputs.ts';
import { FORMAT } from '../ms/schema.ts';
import { dtypeOf } from '../ms/tensors.ts';
import { readTensor } from '../tensor-file.ts';
import type { TensorInfo } from '../types.ts';
import type { Slot } from './blueprint.ts';
import type { Quantization } from './settings.ts';

/** Files are read again for each pass, so that a large set need not fit into memory. */
export interface Sample {
  readonly name: string;
  read(): Promise<NDArray[]>;
}

export type InputPort = Required<Omit<TensorInfo, 'quantization'>>;

/** What file managers leave in folders. */
const LITTER = /^(\.|thumbs\.db$|desktop\.ini$)/i;

function portOf({ name, dataType, dims, format }: Slot): InputPort {
  return { name, dtype: dtypeOf(dataType), shape: dims, format: format === FORMAT.NCHW ? 'NCHW' : 'NHWC' };
}

async function fromMemory(ports: readonly InputPort[], { calibrationData = [], calibrateSize, signal }: Quantization) {
  const samples: Sample[] = [];
  for await (const inputs of calibrationData) {
    await heed(signal);
    const name = `calibrationData[${samples.length}]`;
    try {
      // A generator may fill the same array again for its next sample.
      const arrays = checkInputs(inputs, ports).map((array) => ({ ...array, data: array.data.slice() }));
      if (samples.push({ name, read: () => heed(signal).then(() => arrays) }) === calibrateSize) break;
    } catch (error) {
      throw locate(error, name);
    }
  }
  if (samples.length >= (calibrateSize ?? 1)) return samples;
  throw new OptionError(`calibrationData has ${samples.length} samples, and ${calibrateSize ?? 1} are needed`);
}

function foldersOf(ports: readonly InputPort[], entries: readonly string[]): string[] {
  const names = ports.map(({ name }) => name);
  const folders = new Map<string, string>();
  for (const entry of entries) {
    const [owner] = names.filter((name) => entry.startsWith(`${name}:`)).sort((a, b) => b.length - a.length);
    const isBare = names.length === 1 && /^([a-z]:[\\/])?[^:]*$/i.test(entry);
    if (owner === undefined && !isBare) {
      throw new OptionError(`calibratePath: "${entry}" is not input:folder; the inputs are ${names.join(', ')}`);
    }
    if (folders.has(owner ?? names[0])) throw new OptionError(`calibratePath gives "${owner ?? names[0]}" twice`);
    folders.set(owner ?? names[0], owner === undefined ? entry : entry.slice(owner.length + 1).trim());
  }
  const missing = names.find((name) => !folders.has(name));
  if (missing !== undefined) throw new OptionError(`calibratePath has no folder for the input "${missing}"`);
  return names.map((name) => folders.get(name) as string);
}

async function filesIn(folder: string): Promise<string[]> {
  const names = (await listFolder(folder)).filter((name) => !LITTER.test(name));
  const { join } = await builtin('path');
  const files: string[] = [];
  for (const path of names.map((name) => join(folder, name))) if ((await statPath(path))?.isFile()) files.push(path);
  if (!files.length) throw new InputError(`${folder}: there are no files to calibrate on`);
  return files;
}

/** Raw bytes are the tensor as the converted model takes it. Their length settles one dynamic size. */
/** The numbers of a .npy file may be of another width than the input's, as int64 tokens are. */
async function readInput(path: string, port: InputPort, settings: Quantization): Promise<NDArray> {
  await heed(settings.signal);
  try {
    const bytes = await readPath(path);
    const isImage = settings.inputType ? settings.inputType === 'IMAGE' : IMAGE_NAME.test(path);
    const { shape, data } = isImage
      ? (await import('./images.ts')).imageInput(bytes, port, settings)
      : readTensor(bytes, port);
    return checkInputs([{ shape, data: Array.from(data as ArrayLike<number | bigint>) }], [port])[0];
  } catch (error) {
    throw locate(error, path);
  }
}

async function fromFolders(ports: readonly InputPort[], entries: readonly string[], settings: Quantization) {
  const folders = foldersOf(ports, entries);
  const lists = await Promise.all(folders.map(filesIn));
  const count = settings.calibrateSize ?? Math.max(...lists.map(({ length }) => length));
  const short = lists.findIndex(({ length }) => length < count);
  if (short >= 0)
    throw new InputError(`${folders[short]}: it has ${lists[short].length} files, and ${count} are needed`);
  return lists[0].slice(0, count).map(
    (name, i): Sample => ({
      name,
      read: () => Promise.all(ports.map((port, j) => readInput(lists[j][i], port, settings))),
    }),
  );
}

export async function openSamples(inputs: readonly Slot[], settings: Quantization): Promise<Sample[]> {
  const ports = inputs.map(portOf);
  if (settings.calibrationData) return fromMemory(ports, settings);
  return settings.calibratePath ? fromFolders(ports, settings.calibratePath, settings) : [];
}
