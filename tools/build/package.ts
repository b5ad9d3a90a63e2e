/** Bundles the entries and the commands into dist/, with type declarations. The kernels must be built first. */
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild';
import ts from 'typescript';
import { writeBundleParts } from './bundle-parts.ts';
import { imageNotices } from './images.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));
const dist = join(root, 'dist');
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

const ENTRIES = {
  index: 'index.ts',
  lite: 'lite/index.ts',
  converter: 'lite/converter/index.ts',
  language: 'runtime/zoo/language.ts',
};
const PROGRAMS = {
  spore: 'tools/cli/spore.ts',
  'converter-lite': 'tools/cli/converter-lite.ts',
  sidecar: 'runtime/device/sidecar/main.ts',
  'operator-cases': 'test/kernels/cases/index.ts',
  msrun: 'tools/cli/msrun.ts',
  'bench-allreduce-rank': 'tools/bench/allreduce-rank.ts',
  'bench-parallel-rank': 'tools/bench/parallel-rank.ts',
  'bench-runner': 'tools/bench/runner.ts',
};
const PEERS = ['onnxruntime-*', '@tensorflow/*', '@jax-js/*'];

const OPTIONS = {
  absWorkingDir: root,
  outdir: dist,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'es2022',
  external: [...Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }), ...PEERS],
  metafile: true,
} satisfies BuildOptions;

/** What every user of the library loads, whichever the entry and the format. */
const RUNTIME = [
  'lite/model.ts',
  ...['log', 'options', 'random'].map((name) => `runtime/core/${name}.ts`),
  ...readdirSync(join(root, 'runtime/ops/composites')).map((name) => `runtime/ops/composites/${name}`),
];

/** The names of the files that the library imports dynamically. */
const ON_DEMAND = [
  'accelerated.ts',
  'crew.ts',
  'debug.ts',
  'decoder.ts',
  'example.ts',
  'images.ts',
  'join.ts',
  'kernel.ts',
  'read.ts',
  'wide.ts',
];

/**
 * esbuild makes a chunk for each set of entries and dynamic imports that reach a file, and each chunk costs Node
 * half a millisecond. When all of them import the whole runtime, it stays in one piece.
 */
const wholeRuntime: Plugin = {
  name: 'whole-runtime',
  setup({ onResolve, onLoad }) {
    const entries = Object.values(ENTRIES).map((entry) => join(root, entry));
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      if (!entries.includes(path) && !ON_DEMAND.includes(basename(path))) return undefined;
      return { contents: `import 'whole-runtime';${readFileSync(path, 'utf8')}`, loader: 'ts' };
    });
    onResolve({ filter: /^whole-runtime$/ }, ({ path }) => ({ path, namespace: 'virtual' }));
    onLoad({ filter: /./, namespace: 'virtual' }, () => ({
      contents: RUNTIME.map((path) => `export * from './${path}';`).join(''),
      resolveDir: root,
    }));
  },
};

/** The protobuf wire format is bundled, as importing its package takes longer than loading a small model. */
function writeNotices({ outputs }: Metafile): void {
  const bundled = Object.values(outputs).flatMap(({ inputs }) => Object.keys(inputs));
  const notices = [...new Set(bundled)]
    .filter((path) => path.includes('node_modules/'))
    .map(
      (path) =>
        `${path.split('node_modules/').at(-1)}\n\n${/^(\/\/.*\n)*/.exec(readFileSync(join(root, path), 'utf8'))?.[0]}`,
    );
  writeFileSync(
    join(dist, 'NOTICES.txt'),
    `These files are bundled into this package.\n\n${[...notices, ...imageNotices(root)].join('\n')}`,
  );
}

/** A quoted relative path. TypeScript's own `preProcessFile` misses those of `export * as`. */
const SOURCE_PATH = /(?<=['"])(\.[^'"]*)\.ts(?=['"])/g;

/** Only the declarations that the entries lead to, so that no inner type is shipped by accident. */
function writeDeclarations(): void {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, root);
  const reached = new Set(Object.values(ENTRIES).map((entry) => join(root, entry)));
  const emitting = {
    noEmit: false,
    noCheck: true,
    declaration: true,
    emitDeclarationOnly: true,
    stripInternal: true,
    types: [],
  };
  const program = ts.createProgram([...reached], { ...options, ...emitting });
  for (const source of reached) {
    const { diagnostics } = program.emit(program.getSourceFile(source), (_, text) => {
      const path = join(dist, 'types', relative(root, source).replace(/\.ts$/, '.d.ts'));
      for (const [, stem] of text.matchAll(SOURCE_PATH)) reached.add(resolve(dirname(source), `${stem}.ts`));
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text.replace(SOURCE_PATH, '$1.js'));
    });
    if (diagnostics.length) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  }
}

rmSync(dist, { recursive: true, force: true });
const { metafile } = await build({ ...OPTIONS, entryPoints: ENTRIES, plugins: [wholeRuntime] });
// The programs have their own copy, or they would cut the library into more chunks.
await build({ ...OPTIONS, entryPoints: PROGRAMS, outdir: join(dist, 'bin') });
for (const path of Object.values<string>(manifest.bin)) chmodSync(join(root, path), 0o755);
await writeBundleParts();
writeDeclarations();
writeNotices(metafile);
