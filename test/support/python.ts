/** Debian's Python, whose packages give the second opinions. */

import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { suiteNeeding } from './outside.ts';
import { FEW_PAGE_FAULTS } from './programs.ts';

export const pythonPackage = (name) => `/usr/lib/python3/dist-packages/${name}`;

export const torchSuite = (name) => suiteNeeding(name, pythonPackage('torch'));

/** The libraries' idle threads spin, and take the core of another test. */
const ONE_THREAD = { OMP_NUM_THREADS: '1', OPENBLAS_NUM_THREADS: '1' };

/** Runs the script at a URL, and gives what it prints. `question` goes to its stdin as JSON. */
export function runPython(script, args = [], question = undefined) {
  return execFileSync('/usr/bin/python3', ['-W', 'ignore', fileURLToPath(script), ...args], {
    input: JSON.stringify(question),
    env: { ...process.env, ...ONE_THREAD, ...FEW_PAGE_FAULTS },
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 2 ** 26,
  });
}

export const askPython = (script, question) => JSON.parse(runPython(script, [], question));
