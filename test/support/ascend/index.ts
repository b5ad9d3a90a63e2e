/** Builds the C library of this folder, and lays it out as CANN is installed. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { fileURLToPath } from 'node:url';

const here = fileURLToPath(new URL('.', import.meta.url));
const CACHE = `${here}../../../node_modules/.cache/spore-ascend`;

export const GCC = '/usr/bin/gcc';

function build(home, sources) {
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${CACHE}/draft-`);
  try {
    mkdirSync(`${draft}/lib64`);
    const flags = ['-O1', '-Wall', '-Werror', '-shared', '-fPIC', '-o', `${draft}/lib64/libascendcl.so`];
    execFileSync(GCC, [...flags, ...sources, '-lm'], { cwd: here });
    for (const name of ['nnopbase', 'opapi']) symlinkSync('libascendcl.so', `${draft}/lib64/lib${name}.so`);
    renameSync(draft, home);
  } catch (error) {
    rmSync(draft, { recursive: true });
    // Another test may have been quicker.
    if (!existsSync(home)) throw error;
  }
}

/** The environment variables under which Spore finds the test library. It is compiled once for each state of its code. */
export function ascendEnvironment() {
  const files = readdirSync(here).filter((name) => /\.[ch]$/.test(name));
  const hash = files.reduce((sum, name) => sum.update(readFileSync(here + name)), createHash('sha1'));
  const home = `${CACHE}/${hash.digest('hex')}`;
  const sources = files.filter((name) => name.endsWith('.c'));
  if (!existsSync(home)) build(home, sources);
  return { ASCEND_HOME_PATH: home };
}

/** The bytes of a model for models.c. A port is `[name, data type, format, bytes, shape]`. */
export function compiledModel(inputs, outputs, weights = []) {
  const ports = [...inputs, ...outputs].map((port) => [...port.slice(0, -1), port.at(-1).length, ...port.at(-1)]);
  return new TextEncoder().encode(['IMOD', inputs.length, outputs.length, ...ports.flat(), ...weights].join(' '));
}

/** Has the library log to a file. The result gives the lines that have come since it was last called. */
export function watchLog(path) {
  process.env.ACL_TEST_LOG = path;
  writeFileSync(path, '');
  return () => {
    const lines = readFileSync(path, 'utf8').split('\n').slice(0, -1);
    writeFileSync(path, '');
    return lines;
  };
}
