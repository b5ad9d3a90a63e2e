/**
 * Compiles each folder of kernels/wasm into runtime/device/wasm/binaries/<folder>.ts, and writes the kernels' argument
 * types and the worker script to binaries.ts. A target in asconfig.json is named `<folder>` or `<folder>-<build>`.
 * A build without a target of its own runs the next simpler one.
 */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { imageBinaries } from './images.ts';
import { preprocess } from './preprocess.ts';
import { HEADER, threadSource, writeAtomically, writeClusterThread } from './threads.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));
const sources = join(root, 'kernels/wasm');
const cache = join(root, 'node_modules/.cache/spore-kernels');
const output = join(root, 'runtime/device/wasm');

/** From the simplest up. */
const BUILDS = ['baseline', 'fma', 'wide'];

/** The folders that every entry carries. Whoever launches the kernels of another hands its file to `addKernels`. */
const INFERENCE = ['generic', 'float', 'int8'];

const config: { options: object; targets: Record<string, { use?: string[] }> } = JSON.parse(
  readFileSync(join(root, 'asconfig.json'), 'utf8'),
);
const tooling = ['hoist.ts', 'preprocess.ts']
  .map((name) => readFileSync(new URL(name, import.meta.url), 'utf8'))
  .join();
/** The image kernels run in the dataset's own threads and memories, and not on the device. */
const targets = Object.keys(config.targets).filter((target) => target !== 'image');
const constantsOf = (target: string): Record<string, string> =>
  Object.fromEntries((config.targets[target].use ?? []).map((definition) => definition.split('=')));
const folderOf = (target: string): string => target.split('-')[0];
const buildOf = (target: string): string => target.split('-')[1] ?? BUILDS[0];

/** The text of a folder's index, and of every file that it leads to. */
function sourceOf(folder: string): string {
  const files = new Set([join(sources, folder, 'index.ts')]);
  const texts: string[] = [];
  for (const file of files) {
    const text = readFileSync(file, 'utf8');
    for (const [, path] of text.matchAll(/from '(\.[^']*)'/g)) files.add(join(dirname(file), `${path}.ts`));
    texts.push(text);
  }
  return texts.join('\n');
}

async function compile(target: string): Promise<Buffer> {
  const { version } = JSON.parse(readFileSync(join(root, 'node_modules/assemblyscript/package.json'), 'utf8'));
  const settings = JSON.stringify([version, config.options, config.targets[target]]);
  const hash = createHash('sha256').update(settings + tooling + sourceOf(folderOf(target)));
  const cached = join(cache, `${target}-${hash.digest('hex').slice(0, 16)}.wasm`);
  if (!existsSync(cached)) {
    const { main } = await import('assemblyscript/asc');
    const { hoistConstants } = await import('./hoist.ts');
    const entry = `kernels/wasm/${folderOf(target)}/index.ts`;
    const form = buildOf(target) === 'wide' ? 'scalar' : 'vector';
    const { error } = await main([entry, '--baseDir', root, '--target', target, '--outFile', 'out.wasm'], {
      stderr: process.stderr,
      readFile(name, folder) {
        const path = resolve(folder, name);
        return existsSync(path) ? preprocess(readFileSync(path, 'utf8'), constantsOf(target)) : null;
      },
      writeFile: (_, content) => writeAtomically(cached, hoistConstants(content as Uint8Array, form)),
    });
    if (error) throw new Error(`the ${target} kernels do not compile: ${error.message}`);
  }
  return readFileSync(cached);
}

interface Field {
  readonly name: string;
  readonly type: string;
}

/** A kernel is an exported function whose first parameter, `args`, is a class of 32-bit fields. */
function fieldsOf(kernel: string, source: string): Field[] {
  const fieldsOfClass = (name: string | undefined): Field[] => {
    const found = new RegExp(`class ${name}(?: extends (\\w+))? \\{([^}]*)\\}`).exec(source);
    if (!found) throw new Error(`the arguments of the kernel ${kernel} are not declared`);
    const own = [...found[2].matchAll(/^\s*(\w+)!?: (\w+);/gm)].map(([, name, type]) => ({ name, type }));
    const odd = own.find(({ type }) => !['usize', 'i32', 'u32', 'f32'].includes(type));
    if (odd) throw new Error(`${name}.${odd.name} is no 32-bit field`);
    return found[1] ? [...fieldsOfClass(found[1]), ...own] : own;
  };
  return fieldsOfClass(new RegExp(`export function ${kernel}\\(\\s*args: (\\w+)`).exec(source)?.[1]);
}

/** The names in the `export { ... }` lines of a folder's index. */
function kernelsOf(folder: string): { name: string; fields: Field[] }[] {
  const lists = readFileSync(join(sources, folder, 'index.ts'), 'utf8').matchAll(/export \{([^}]*)\}/g);
  const source = sourceOf(folder);
  const names = [...lists].flatMap(([, list]) => list.match(/\w+/g) ?? []);
  return names.map((name) => ({ name, fields: fieldsOf(name, source) }));
}

async function binaryOf(target: string): Promise<{ base64: string; sharedFlagAt: number }> {
  const bytes = await compile(target);
  const memoryImport = '\x03env\x06memory\x02';
  return { base64: bytes.toString('base64'), sharedFlagAt: bytes.indexOf(memoryImport) + memoryImport.length };
}

async function writeFolder(folder: string): Promise<void> {
  const lines = [HEADER, "import type { KernelInfo } from '../kernels.ts';"];
  for (const [i, build] of BUILDS.entries()) {
    const target = targets.find((name) => folderOf(name) === folder && buildOf(name) === build);
    if (!target && !i) throw new Error(`the ${folder} kernels have no ${build} target`);
    lines.push(`const ${build} = ${target ? JSON.stringify(await binaryOf(target)) : BUILDS[i - 1]};`);
  }
  const kernels = kernelsOf(folder);
  const namesOf = (fields: Field[]) => JSON.stringify(fields.map(({ name }) => name));
  const entries = kernels.map(({ name, fields }) => {
    const floats = fields.filter(({ type }) => type === 'f32');
    return `  ${name}: { binaries, fields: ${namesOf(fields)}, floats: ${namesOf(floats)} },`;
  });
  const type = `Record<${kernels.map(({ name }) => `'${name}'`).join(' | ')}, KernelInfo>`;
  lines.push(`const binaries = { ${BUILDS.join(', ')} };`, `export const ${folder}: ${type} = {`, ...entries, '};\n');
  writeAtomically(join(output, `binaries/${folder}.ts`), lines.join('\n'));
}

const stray = targets.find((target) => !BUILDS.includes(buildOf(target)));
if (stray) throw new Error(`the target ${stray} names none of the builds ${BUILDS.join(', ')}`);
for (const path of [cache, join(output, 'binaries')]) mkdirSync(path, { recursive: true });
const folders = [...new Set(targets.map(folderOf))];
for (const folder of folders) await writeFolder(folder);

const argumentTypes = folders.flatMap(kernelsOf).map(({ name, fields }) => {
  const members = fields.map((field) => `${field.name}: ${field.type === 'usize' ? 'Address' : 'number'}`);
  return `  ${name}: { ${members.join('; ')} };`;
});
const carried = folders.filter((folder) => INFERENCE.includes(folder));

writeAtomically(
  join(output, 'binaries.ts'),
  `${HEADER}
${carried.map((folder) => `import { ${folder} } from './binaries/${folder}.ts';`).join('\n')}
import type { KernelInfo } from './kernels.ts';
export type Build = ${BUILDS.map((build) => `'${build}'`).join(' | ')};
export interface KernelArgs<Address> {
${argumentTypes.join('\n')}
}
export type KernelName = keyof KernelArgs<unknown>;
export const KERNELS = { ${carried.map((folder) => `...${folder}`).join(', ')} } as Record<KernelName, KernelInfo>;
export const WORKER_SOURCE: string = ${threadSource('runtime/device/wasm/worker.ts')};
`,
);
writeAtomically(
  join(root, 'runtime/dataset/binaries.ts'),
  `${HEADER}\n${imageBinaries(root, await binaryOf('image'))}`,
);
writeClusterThread();
