/** Gathers the runs below some folders from their event files. */
import { join } from 'node:path';
import { FileError, locate } from '../../runtime/core/errors.ts';
import { listFolder, openFile, statPath } from '../../runtime/core/files.ts';
import { type Item, readEvents } from '../../runtime/formats/events.ts';

/** The event files of one folder. */
export interface Run {
  readonly name: string;
  /** By tag, in the order of their steps. */
  readonly records: Map<string, (readonly [step: number, Item])[]>;
}

/** Deep enough for logs sorted by model, date and rank, and an end to a cycle of links. */
const MAX_DEPTH = 8;

async function readRun(name: string, files: readonly string[]): Promise<Run> {
  const records: Run['records'] = new Map();
  for (const path of files) {
    const file = await openFile(path);
    try {
      for (const { step = 0, summary } of readEvents(file)) {
        for (const item of summary?.items ?? []) {
          const list = records.get(item.tag ?? '') ?? [];
          // A resumed run takes the steps after its checkpoint again.
          while (list.length && list[list.length - 1][0] >= step) list.pop();
          list.push([step, item]);
          records.set(item.tag ?? '', list);
        }
      }
    } catch (error) {
      throw locate(error, path);
    } finally {
      file.close();
    }
  }
  return { name, records };
}

async function runsBelow(folder: string, depth: number): Promise<Run[]> {
  const [files, below]: [string[], Run[]] = [[], []];
  for (const name of await listFolder(folder)) {
    const path = join(folder, name);
    const isFolder = (await statPath(path))?.isDirectory();
    if (!isFolder && name.includes('tfevents')) files.push(path);
    if (isFolder && depth < MAX_DEPTH && name !== 'node_modules') below.push(...(await runsBelow(path, depth + 1)));
  }
  return files.length ? [await readRun(folder, files), ...below] : below;
}

export async function findRuns(folders: readonly string[]): Promise<Run[]> {
  const runs: Run[] = [];
  for (const folder of folders) {
    const found = await runsBelow(folder, 0);
    if (!found.length)
      throw new FileError(`${folder}: there is no event file here or below; SummaryCollector writes them`);
    runs.push(...found);
  }
  return runs;
}
