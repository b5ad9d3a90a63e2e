/** With hooks, each import is a message to another thread. A compiled copy of the sources loads in half the time. */
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compile } from './compile.js';

const COMPILED = ['examples', 'kernels/wgsl', 'lite', 'runtime', 'test', 'tools'];
const LINKED = ['dist', 'node_modules', 'package.json'];

/**
 * Makes the copy, which goes when the process does, and gives a function from a source to its script.
 * In it `a.ts` is a link to `a.ts.js`, so imports stay as written, and `import.meta.url` is that of the source.
 */
export async function compileTree(root) {
  const tree = mkdtempSync(join(tmpdir(), 'spore-tree-'));
  process.on('exit', () => rmSync(tree, { recursive: true, force: true }));
  const scriptOf = (file) => join(tree, `${file}.js`);
  const below = (folder) => readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name));
  const files = ['index.ts', ...COMPILED.flatMap(below)];

  async function add(file) {
    const source = join(root, file);
    const isTypeScript = file.endsWith('.ts');
    mkdirSync(dirname(join(tree, file)), { recursive: true });
    symlinkSync(isTypeScript ? scriptOf(file) : source, join(tree, file));
    if (!isTypeScript) return;
    const code = (await compile(source)).replace(/^#!.*/, '');
    writeFileSync(scriptOf(file), `import.meta.url = ${JSON.stringify(pathToFileURL(source))};${code}`);
  }
  await Promise.all([...LINKED, ...files.filter((file) => /\.[jt]s$/.test(file))].map(add));
  return scriptOf;
}
