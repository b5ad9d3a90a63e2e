/** Prepares what `spore bundle` puts together: minified chunks of the runtime, and each kernel's functions. */
import { writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import binaryen from 'assemblyscript/binaryen';
import { build, type Plugin, transform } from 'esbuild';
import { KERNELS } from '../../runtime/device/wasm/binaries.ts';
import type { Binary } from '../../runtime/device/wasm/kernels.ts';
import { BUNDLED_BUILDS, type Chunk, FAMILIES, partsPath } from '../bundle/parts.ts';
import type { Reach } from '../bundle/shrink.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** A bundle brings its own kernels, and its own choice of importers. */
const standIns: Plugin = {
  name: 'stand-ins',
  setup({ onLoad }) {
    onLoad({ filter: /[/\\]binaries[/\\]\w+\.ts$/ }, ({ path }) => ({
      contents: `export const ${basename(path, '.ts')} = {};`,
    }));
    onLoad({ filter: /wasm[/\\]wide\.ts$/ }, () => ({
      contents: "export const enableWide = () => 'a bundle does not hold the wide kernels';",
    }));
    onLoad({ filter: /(offload[/\\]accelerated|lite[/\\]debug)\.ts$/ }, () => ({ contents: 'export {};' }));
    onLoad({ filter: /ms[/\\]operators[/\\]index\.ts$/ }, () => ({ contents: 'export const IMPORTERS = {};' }));
  },
};

const CHUNK_NAME = /\.\/([\w-]+)\.js/.source;

async function toChunk(module: string): Promise<Chunk> {
  const { code } = await transform(module, { format: 'cjs', minify: true, legalComments: 'none' });
  const linked = code
    .trim()
    .replace(new RegExp(`require\\("${CHUNK_NAME}"\\)`, 'g'), 'use("$1")')
    .replace(new RegExp(`import\\("${CHUNK_NAME}"\\)`, 'g'), 'Promise.resolve(use("$1"))')
    // Minifying drops the comments that keep other bundlers away from Node's modules.
    .replace(/\bimport\((?=[\w$]+\))/g, '$&/* @vite-ignore */ /* webpackIgnore: true */ ');
  return { code: linked, imports: [...linked.matchAll(/\buse\("([\w-]+)"\)/g)].map(([, name]) => name) };
}

async function chunksOf(entryPoints: Record<string, string>, splitting: boolean): Promise<[string, Chunk][]> {
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints,
    outdir: 'chunks',
    write: false,
    bundle: true,
    splitting,
    minify: true,
    format: 'esm',
    target: 'es2022',
    plugins: [standIns],
  });
  return Promise.all(outputFiles.map(async ({ path, text }) => [basename(path, '.js'), await toChunk(text)]));
}

/** In the text of a binary without names, a function is called by its index. */
function reachIn({ base64 }: Binary): Reach {
  const [head, ...functions] = binaryen
    .readBinary(Buffer.from(base64, 'base64'))
    .emitText()
    .split(/(?=^ \(func )/m);
  if (/\(import .*\(func |\(start |\(elem /.test(head)) throw new Error('kernels may only call each other, by name');
  const callsOf = functions.map((text) => [...text.matchAll(/\((?:return_)?call \$(\d+)/g)].map(([, to]) => +to));
  const exports = [...head.matchAll(/\(export "(\w+)" \(func \$(\d+)\)/g)].map(([, name, index]) => {
    const reached = new Set([+index]);
    for (const caller of reached) for (const callee of callsOf[caller]) reached.add(callee);
    return [name, [...reached]];
  });
  return Object.fromEntries(exports);
}

export async function writeBundleParts(): Promise<void> {
  const fileOf = (family: string) => (family === 'ACTIVATIONS' ? 'activation' : family.toLowerCase());
  const families = Object.keys(FAMILIES).map((name) => [name, `lite/ms/operators/${fileOf(name)}.ts`]);
  const chunks = [
    ...(await chunksOf({ planned: 'lite/bundle/planned.ts' }, false)),
    ...(await chunksOf({ general: 'lite/bundle/general.ts', ...Object.fromEntries(families) }, true)),
  ];
  const reach = BUNDLED_BUILDS.map((name) => {
    const binaries = new Set(Object.values(KERNELS).map(({ binaries }) => binaries[name]));
    return [name, Object.assign({}, ...[...binaries].map(reachIn))];
  });
  writeFileSync(partsPath(), JSON.stringify({ chunks: Object.fromEntries(chunks), reach: Object.fromEntries(reach) }));
}
