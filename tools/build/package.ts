/** Bundles the entries and the commands into dist/, with type declarations. The kernels must be built first. */
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, relative, resolve, sep } from 'node:path';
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
  'bench-scale-trial': 'tools/bench/scale-trial.ts',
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

const sourcesBelow = (folder: string): string[] =>
  readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).flatMap((name) =>
    name.endsWith('.ts') ? posix.join(folder, ...name.split(sep)) : [],
  );

/** What every user of the library loads, whichever the entry and the format. */
const RUNTIME = [
  'lite/model.ts',
  'lite/kernel.ts',
  ...['runtime/core', 'runtime/ops/composites'].flatMap(sourcesBelow),
];

/** What is loaded only when all of `spore-ml` is. */
const AFTER_FRAMEWORK = /runtime[/\\](parallel|train|zoo)[/\\]/;

/**
 * esbuild makes a chunk for each set of entries and dynamic imports that reach a file, and each chunk costs Node
 * half a millisecond. When all of them import the whole runtime, it stays in one piece, and so does the framework.
 */
const fewChunks: Plugin = {
  name: 'few-chunks',
  setup({ onResolve, onLoad }) {
    const starts = new Set(Object.values(ENTRIES).map((entry) => join(root, entry)));
    for (const file of ['index.ts', ...['runtime', 'lite'].flatMap(sourcesBelow)]) {
      const imports = readFileSync(join(root, file), 'utf8').matchAll(/\bimport\('(\.[^']+)'\)/g);
      for (const [, path] of imports) starts.add(join(root, dirname(file), path));
    }
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      if (!starts.has(path)) return undefined;
      const whole = AFTER_FRAMEWORK.test(relative(root, path)) ? 'framework' : 'runtime';
      return { contents: `import 'whole-${whole}';${readFileSync(path, 'utf8')}`, loader: 'ts' };
    });
    onResolve({ filter: /^whole-/ }, ({ path }) => ({ path, namespace: 'virtual' }));
    onLoad({ filter: /./, namespace: 'virtual' }, ({ path }) => {
      const files = path === 'whole-runtime' ? RUNTIME : [ENTRIES.index];
      return { contents: files.map((file) => `export * from './${file}';`).join(''), resolveDir: root };
    });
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

/** esbuild leaves comments as they are, and one wide character makes V8 hold a whole file at two bytes each. */
function keepToAscii({ outputs }: Metafile): void {
  const escaped = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  for (const path of Object.keys(outputs).map((name) => join(root, name)))
    writeFileSync(path, readFileSync(path, 'utf8').replace(/[\x80-\uffff]/g, escaped));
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
const { metafile } = await build({ ...OPTIONS, entryPoints: ENTRIES, plugins: [fewChunks] });
keepToAscii(metafile);
// The programs have their own copy, or they would cut the library into more chunks.
await build({ ...OPTIONS, entryPoints: PROGRAMS, outdir: join(dist, 'bin') });
for (const path of Object.values<string>(manifest.bin)) chmodSync(join(root, path), 0o755);
await writeBundleParts();
writeDeclarations();
writeNotices(metafile);
