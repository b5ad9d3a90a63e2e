import { FileError, FormatError, locate } from '../../core/errors.ts';
import { listFolder, readWith } from '../../core/files.ts';
import { labelOf, type UsageOptions, usagesOf } from './mnist.ts';
import { SourceDataset } from './source.ts';
import { joined, type Table } from './table.ts';

const SIDE = 32;
const PIXELS = SIDE * SIDE;

interface Edition {
  readonly archive: string;
  /** The folder that the archive unpacks into. */
  readonly folder: string;
  readonly files: Record<'train' | 'test', RegExp>;
  readonly pickled: RegExp;
  /** The label columns, each with its number of classes. */
  readonly labels: Record<string, number>;
}

const CIFAR_10: Edition = {
  archive: 'cifar-10-binary.tar.gz',
  folder: 'cifar-10-batches-bin',
  files: { train: /^data_batch_\d+\.bin$/, test: /^test_batch\.bin$/ },
  pickled: /^(data_batch_\d+|test_batch|cifar-10-batches-py|cifar-10-python.*)$/,
  labels: { label: 10 },
};

const CIFAR_100: Edition = {
  archive: 'cifar-100-binary.tar.gz',
  folder: 'cifar-100-binary',
  files: { train: /^train\.bin$/, test: /^test\.bin$/ },
  pickled: /^(meta|cifar-100-python.*)$/,
  labels: { coarse_label: 20, fine_label: 100 },
};

/** A record is its labels, a byte each, and then the red, green and blue planes. */
function parseRecords(bytes: Uint8Array, { labels, archive }: Edition): Table {
  const classes = Object.values(labels);
  const size = classes.length + 3 * PIXELS;
  let isSound = bytes.length > 0 && bytes.length % size === 0;
  for (let at = 0; at < bytes.length; at += size) isSound &&= classes.every((count, i) => bytes[at + i] < count);
  if (!isSound) throw new FormatError(`this is truncated, or no file of ${archive}, whose records have ${size} bytes`);
  return {
    columns: ['image', ...Object.keys(labels)],
    count: bytes.length / size,
    read(index) {
      const start = index * size + classes.length;
      const data = new Uint8Array(3 * PIXELS);
      for (let c = 0; c < 3; c++) for (let i = 0; i < PIXELS; i++) data[3 * i + c] = bytes[start + c * PIXELS + i];
      return [
        { dtype: 'uint8', shape: [SIDE, SIDE, 3], data },
        ...classes.map((_, i) => labelOf(bytes[index * size + i])),
      ];
    },
  };
}

async function openCifar(folder: string, usages: ('train' | 'test')[], edition: Edition): Promise<Table> {
  const names = await listFolder(folder);
  if (names.includes(edition.folder)) return openCifar(`${folder}/${edition.folder}`, usages, edition);
  const tables: Table[] = [];
  for (const usage of usages) {
    const own = names.filter((name) => edition.files[usage].test(name));
    if (!own.length) {
      const isPickled = names.some((name) => edition.pickled.test(name));
      const cause = isPickled
        ? 'this is the pickled form, for Python'
        : `there is no .bin file of ${usage} images here`;
      throw locate(new FileError(`${cause}; download and unpack the binary form, ${edition.archive}`), folder);
    }
    for (const name of own) tables.push(await readWith(`${folder}/${name}`, (bytes) => parseRecords(bytes, edition)));
  }
  return joined(tables);
}

/** The columns are `image`, uint8 [32, 32, 3], and `label`, a uint32 scalar. */
export class Cifar10Dataset extends SourceDataset {
  constructor(datasetDir: string, options: UsageOptions = {}) {
    const usages = usagesOf(options);
    super(() => openCifar(datasetDir, usages, CIFAR_10), options, ['usage']);
  }
}

/** The columns are `image`, `coarse_label` and `fine_label`. */
export class Cifar100Dataset extends SourceDataset {
  constructor(datasetDir: string, options: UsageOptions = {}) {
    const usages = usagesOf(options);
    super(() => openCifar(datasetDir, usages, CIFAR_100), options, ['usage']);
  }
}
