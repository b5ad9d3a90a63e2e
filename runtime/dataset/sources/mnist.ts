import { joinBytes, viewOf } from '../../core/bytes.ts';
import { FileError, FormatError, locate } from '../../core/errors.ts';
import { listFolder, readWith, statPath } from '../../core/files.ts';
import type { NDArray } from '../../core/ndarray.ts';
import { checkOneOf } from '../../core/options.ts';
import { formatShape, product, span } from '../../core/shape.ts';
import { gunzip } from '../../formats/gzip.ts';
import { SourceDataset, type SourceOptions } from './source.ts';
import { joined, type Table } from './table.ts';

export interface UsageOptions extends SourceOptions {
  /** By default, all: the training rows and then the test rows. */
  readonly usage?: 'train' | 'test' | 'all';
}

export function usagesOf({ usage = 'all' }: UsageOptions): ('train' | 'test')[] {
  checkOneOf('usage', usage, ['train', 'test', 'all']);
  return usage === 'all' ? ['train', 'test'] : [usage];
}

export const labelOf = (label: number): NDArray => ({ dtype: 'uint32', shape: [], data: Uint32Array.of(label) });

/** Browsers unpack some downloads and keep the name, so only the content tells. */
async function unzipped(bytes: Uint8Array, rank: number): Promise<Uint8Array> {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  return joinBytes(await gunzip(bytes, (head) => shapeIn(head, rank)));
}

/** An IDX file of bytes: a magic number that ends in the rank, the sizes, and the data. */
function shapeIn(bytes: Uint8Array, rank: number): number[] {
  const view = viewOf(bytes);
  if (bytes.length < 4 + 4 * rank || view.getUint32(0) !== 0x800 + rank) {
    throw new FormatError(`this is no MNIST file of ${rank === 1 ? 'labels' : 'images'}`);
  }
  return span(0, rank).map((axis) => view.getUint32(4 + 4 * axis));
}

function parseIdx(bytes: Uint8Array, rank: number): { shape: number[]; data: Uint8Array } {
  const [shape, start] = [shapeIn(bytes, rank), 4 + 4 * rank];
  if (bytes.length - start === product(shape)) return { shape, data: bytes.subarray(start) };
  throw new FormatError(`the header promises ${formatShape(shape)} bytes, but ${bytes.length - start} follow`);
}

async function readIdx(folder: string, stem: string, rank: number) {
  const pattern = new RegExp(`^${stem}[-.]idx${rank}-ubyte(\\.gz)?$`, 'i');
  for (const name of await listFolder(folder)) {
    const path = `${folder}/${name}`;
    if (!pattern.test(name) || !(await statPath(path))?.isFile()) continue;
    return readWith(path, async (bytes) => parseIdx(await unzipped(bytes, rank), rank));
  }
  throw locate(new FileError(`there is no ${stem}-idx${rank}-ubyte here, plain or as .gz`), folder);
}

async function openPart(folder: string, prefix: string): Promise<Table> {
  const images = await readIdx(folder, `${prefix}-images`, 3);
  const labels = await readIdx(folder, `${prefix}-labels`, 1);
  const [count, height, width] = images.shape;
  if (count !== labels.shape[0]) {
    throw locate(new FormatError(`there are ${count} ${prefix} images, but ${labels.shape[0]} labels`), folder);
  }
  const shape = [height, width, 1];
  const size = height * width;
  const classes = span(0, 256).map(labelOf);
  return {
    columns: ['image', 'label'],
    count,
    read: (i) => [
      { dtype: 'uint8', shape, data: images.data.subarray(i * size, (i + 1) * size) },
      classes[labels.data[i]],
    ],
  };
}

/** The columns are `image`, uint8 [28, 28, 1], and `label`, a uint32 scalar. */
export class MnistDataset extends SourceDataset {
  constructor(datasetDir: string, options: UsageOptions = {}) {
    const prefixes = usagesOf(options).map((usage) => (usage === 'test' ? 't10k' : 'train'));
    const open = async () => joined(await Promise.all(prefixes.map((prefix) => openPart(datasetDir, prefix))));
    super(open, options, ['usage']);
  }
}

export class FashionMnistDataset extends MnistDataset {}
