import { readWith } from '../../core/files.ts';
import { eachLine, type TextOptions } from '../../core/text.ts';
import { filesOf } from './paths.ts';
import { SourceDataset, type SourceOptions } from './source.ts';
import { joined, type Table } from './table.ts';

function tableOf(lines: Iterable<string>): Table {
  const kept = [...lines].filter((line) => line.trim());
  return { columns: ['text'], count: kept.length, read: (i) => [kept[i]] };
}

/** A row for each line that is not blank, in the column `text`. */
export class TextFileDataset extends SourceDataset {
  constructor(datasetFiles: string | readonly string[], options: SourceOptions & TextOptions = {}) {
    async function open(): Promise<Table> {
      const tables: Table[] = [];
      for (const path of await filesOf(datasetFiles)) {
        tables.push(await readWith(path, (bytes) => tableOf(eachLine(bytes, options))));
      }
      return joined(tables);
    }
    super(open, options, ['encoding']);
  }
}
