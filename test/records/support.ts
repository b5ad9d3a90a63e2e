import { mkdirSync } from 'node:fs';
import { mindrecord } from '../../index.ts';
import { scratchFolder } from '../support/files.ts';

export const KIB = 1024;

const scratch = scratchFolder();
let folders = 0;

/** An empty folder for one test. */
export function subfolder() {
  const own = String(folders++);
  mkdirSync(scratch.path(own));
  const path = (name) => scratch.path(`${own}/${name}`);
  return { folder: scratch.path(own), path, put: (name, content) => scratch.put(`${own}/${name}`, content) };
}

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

export const readAll = (files, options) => collect(new mindrecord.FileReader(files, options).getNext());

/** A dataset's rows in order, with tensors as plain arrays. */
export async function rowsOf(data) {
  const rows = await collect(data.createDictIterator());
  const plain = ([name, value]) => [name, value.array?.() ?? value];
  return rows.map((row) => Object.fromEntries(Object.entries(row).map(plain)));
}

/** A writer with the smallest header and pages, so that few rows make many pages. */
export function smallWriter(file, schema, { desc = '', headerSize = 16 * KIB, ...options } = {}) {
  const writer = new mindrecord.FileWriter(file, options);
  writer.setHeaderSize(headerSize);
  writer.setPageSize(32 * KIB);
  writer.addSchema(schema, { desc });
  return writer;
}

export async function writeAll(writer, rows) {
  await writer.writeRawData(rows);
  await writer.commit();
}
