import type { Stats } from 'node:fs';
import { FileError, locate, OptionError } from '../../core/errors.ts';
import { listFolder, openFile, readPath, statPath } from '../../core/files.ts';
import { fromNumbers } from '../../core/ndarray.ts';
import { checkCount } from '../../core/options.ts';
import { IMAGE_NAME, kindOf, SIGNATURE_BYTES } from '../images/kinds.ts';
import { Decode } from '../transforms/vision.ts';
import { SourceDataset, type SourceOptions } from './source.ts';
import type { Table } from './table.ts';

export interface ImageFolderOptions extends SourceOptions {
  /** Only files that end in one of these, in either case. By default, every image, whatever its name. */
  readonly extensions?: readonly string[];
  /** The folders to read, each with its label. By default all, numbered in the order of their names. */
  readonly classIndexing?: Readonly<Record<string, number>>;
  /** Whether `image` holds pixels, and not the bytes of the file. */
  readonly decode?: boolean;
}

/** What operating systems and file servers leave in folders. */
const LITTER = /^(\.|__MACOSX$|@eaDir$|\$RECYCLE\.BIN$|Thumbs\.db$)/i;

const contentsOf = async (folder: string) => (await listFolder(folder)).filter((name) => !LITTER.test(name));

const identityOf = (stats: Stats | undefined): string => `${stats?.dev}:${stats?.ino}`;

async function holdsImage(path: string): Promise<boolean> {
  const file = await openFile(path);
  try {
    return kindOf(file.read(0, Math.min(file.size, SIGNATURE_BYTES))) !== undefined;
  } finally {
    file.close();
  }
}

/** With those in its subfolders. `above` identifies the folders on the way here, to which a link may lead back. */
async function imagesIn(folder: string, endings: readonly string[] | undefined, above: string[]): Promise<string[]> {
  const groups: string[][] = [];
  for (const name of await contentsOf(folder)) {
    const path = `${folder}/${name}`;
    const isNamed = endings ? endings.some((ending) => name.toLowerCase().endsWith(ending)) : IMAGE_NAME.test(name);
    const stats = isNamed ? undefined : await statPath(path);
    const identity = identityOf(stats);
    if (stats?.isDirectory() && !above.includes(identity))
      groups.push(await imagesIn(path, endings, [...above, identity]));
    else if (isNamed || (!endings && stats?.isFile() && (await holdsImage(path)))) groups.push([path]);
  }
  return groups.flat();
}

export async function openFolder(root: string, { extensions, classIndexing }: ImageFolderOptions): Promise<Table> {
  // macOS spells accents as two characters.
  const folders = new Map<string, string>();
  for (const name of await contentsOf(root)) {
    if ((await statPath(`${root}/${name}`))?.isDirectory()) folders.set(name.normalize(), `${root}/${name}`);
  }
  const classes = classIndexing ?? Object.fromEntries([...folders.keys()].sort().map((name, i) => [name, i]));
  const endings = extensions?.map((extension) => extension.toLowerCase().replace(/^\.?/, '.'));
  const files: { path: string; label: number }[] = [];
  for (const [name, label] of Object.entries(classes).sort((a, b) => a[1] - b[1])) {
    const folder = folders.get(name.normalize());
    if (!folder) throw new OptionError(`classIndexing names "${name}", but ${root} has no such folder`);
    checkCount(`the label of "${name}"`, label, 0, 2 ** 31 - 1);
    const above = (await Promise.all([root, folder].map(statPath))).map(identityOf);
    for (const path of await imagesIn(folder, endings, above)) files.push({ path, label });
  }
  if (!files.length) throw locate(new FileError('there are no images here in a folder for each class'), root);
  return {
    columns: ['image', 'label'],
    count: files.length,
    classIndexing: classes,
    concurrency: 8,
    async read(index) {
      const { path, label } = files[index];
      const data = await readPath(path);
      return [{ dtype: 'uint8', shape: [data.length], data, origin: path }, fromNumbers([label], 'int32', [])];
    },
  };
}

/** A folder with a subfolder of images for each class. The columns are `image` and `label`, an int32 scalar. */
export class ImageFolderDataset extends SourceDataset {
  constructor(datasetDir: string, options: ImageFolderOptions = {}) {
    const known = ['extensions', 'classIndexing', 'decode'];
    super(() => openFolder(datasetDir, options), options, known, options.decode ? new Decode() : undefined);
  }
}
