/**
 * `node --import ./test/support/typescript.js a.test.ts` runs TypeScript in half of tsx's time: it leaves resolution to
 * Node, and does not wrap each closure to keep its name.
 */
import { register } from 'node:module';
import { fileURLToPath } from 'node:url';
import { compile } from './compile.js';

export async function load(url, context, next) {
  if (!new URL(url).pathname.endsWith('.ts')) return next(url, context);
  return { format: 'module', source: await compile(fileURLToPath(url)), shortCircuit: true };
}

// Node runs hooks in a thread of their own, which imports this file again.
if (!import.meta.url.endsWith('?hooks')) {
  process.setSourceMapsEnabled(true);
  // A script of compiled-tree.ts needs no hooks, but the TypeScript that it starts with its own flags does.
  if (!process.argv[1]?.endsWith('.ts.js')) register(`${import.meta.url}?hooks`);
}
