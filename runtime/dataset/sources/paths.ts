import { FileError, OptionError } from '../../core/errors.ts';
import { listFolder, splitPath } from '../../core/files.ts';

/** A `*` in the name of a file stands for any text. */
async function matching(path: string): Promise<string[]> {
  const [folder, name] = splitPath(path);
  if (!name.includes('*')) return [path];
  const parts = name.split('*').map((part) => part.replace(/\W/g, '\\$&'));
  const pattern = new RegExp(`^(?!\\.)${parts.join('.*')}$`);
  const found = (await listFolder(folder || '.')).filter((other) => pattern.test(other));
  if (!found.length) throw new FileError(`${path}: no file matches`);
  return found.map((other) => folder + other);
}

/** The files that some paths and patterns name, sorted as MindSpore sorts them. */
export async function filesOf(paths: string | readonly string[]): Promise<string[]> {
  if (!paths?.length) throw new OptionError('datasetFiles must name at least one file');
  return (await Promise.all([paths].flat().map(matching))).flat().sort();
}
