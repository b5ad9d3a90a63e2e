/** `spore kernel build`, and the --kernel flag of the commands that open models. */
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Command } from 'commander';
import { registerKernel } from '../../lite/kernel.ts';
import { FileError, InputError, locate, OptionError, UnsupportedError } from '../../runtime/core/errors.ts';
import { readPath, replaceFile } from '../../runtime/core/files.ts';
import { kernelNames } from '../../runtime/device/wasm/custom/kernel.ts';
import { compileKernels } from '../../runtime/device/wasm/custom/link.ts';
import { examples, jsonOption } from './flags.ts';
import { plural, print, printJson } from './terminal.ts';

/** Two folders up from this file, and from the built command too. */
const HEADERS = fileURLToPath(new URL('../../kernels/c', import.meta.url));

/** Bulk memory makes memcpy an instruction. Nothing guards the stack, so one frame may take a sixteenth of it. */
const FLAGS = [
  '-O3',
  '-msimd128',
  '-mbulk-memory',
  '-sSIDE_MODULE=1',
  '-Wframe-larger-than=65536',
  '-Werror=frame-larger-than',
];

async function compile(sources: readonly string[]): Promise<Uint8Array> {
  const folder = mkdtempSync(join(tmpdir(), 'spore-kernel-'));
  try {
    const output = join(folder, 'kernel.wasm');
    const args = [...FLAGS, '-I', HEADERS, ...sources.map((source) => resolve(source)), '-o', output];
    const { error, status } = spawnSync(process.env.EMCC || 'emcc', args, { stdio: ['ignore', 2, 2] });
    if (error) throw new UnsupportedError('emcc cannot be started; install emscripten, or set EMCC to its path');
    if (status) throw new InputError('emcc could not compile it');
    return await readPath(output);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

async function build(sources: string[], flags: { output?: string; json?: boolean }): Promise<void> {
  const { output = `${sources[0].replace(/\.\w+$/, '')}.wasm`, json } = flags;
  if (sources.some((source) => resolve(source) === resolve(output)))
    throw new OptionError(`${output} is a source file`);
  for (const source of sources) await readPath(source);
  try {
    const bytes = await compile(sources);
    const kernels = kernelNames(await compileKernels(bytes));
    if (!kernels.length) throw new InputError('it has no SPORE_KERNEL');
    await replaceFile(output, bytes);
    if (json) printJson({ output, bytes: bytes.length, kernels });
    else print(`${output} (${plural(bytes.length, 'byte')}): ${kernels.join(', ')}`);
  } catch (error) {
    throw locate(error, sources.join(', '));
  }
}

export function defineKernel(command: Command): void {
  const example = examples('spore kernel build rms_norm.c -o rms_norm.wasm');
  command.description('build your own C kernels').addHelpText('after', example);
  command
    .command('build')
    .description('compile C kernels to SIMD WebAssembly, with emscripten')
    .argument('<source...>', 'C files that include "spore.h"')
    .option('-o, --output <file>', 'the module to write (default: the first source, as .wasm)')
    .addOption(jsonOption())
    .addHelpText('after', example)
    .action(build);
}

async function registerAll(path: string): Promise<void> {
  const loaded = await import(pathToFileURL(path).href).catch((cause) => {
    throw new FileError(`${path}: ${cause.message}`, { cause });
  });
  for (const { file, ...options } of [loaded.default ?? {}].flat()) {
    if (!file) throw new OptionError(`${path}: its default export must be { file, name, shape }, or a list of those`);
    await registerKernel(typeof file === 'string' ? resolve(dirname(path), file) : file, options);
  }
}

export function addKernelOption(command: Command): void {
  command
    .option('--kernel <module>', 'a JavaScript module that describes the C kernels which the model uses')
    .hook('preAction', async () => {
      const path = command.getOptionValue('kernel');
      if (path) await registerAll(path);
    });
}
