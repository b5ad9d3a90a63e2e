/** The scripts of threads, as text that no bundler has to find. */
import { renameSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const inRepository = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const HEADER = '// Written by tools/build/kernels.ts.';

export function writeAtomically(path: string, content: string | Uint8Array): void {
  writeFileSync(`${path}.${process.pid}`, content);
  renameSync(`${path}.${process.pid}`, path);
}

/** A string literal of a script that puts the file's exports into the variable `worker`. */
export function threadSource(path: string): string {
  const entryPoints = [inRepository(path)];
  const { outputFiles } = buildSync({ entryPoints, bundle: true, minify: true, globalName: 'worker', write: false });
  return JSON.stringify(outputFiles[0].text);
}

export function writeClusterThread(): void {
  const folder = 'runtime/parallel/communication/cluster';
  const source = `${HEADER}\nexport const THREAD_SOURCE: string = ${threadSource(`${folder}/thread.ts`)};\n`;
  writeAtomically(inRepository(`${folder}/binaries.ts`), source);
}
