import { spawnSync } from 'node:child_process';
import * as assert from 'uvu/assert';
import { inRepository, scratchFolder } from '../support/files.ts';
import { PATIENT_JIT } from '../support/programs.ts';

export const { folder, path, put } = scratchFolder();

/** Runs the built command in the scratch folder. Whatever the outcome, it must show no stack trace. */
export function spore(...args) {
  const result = spawnSync(process.execPath, [...PATIENT_JIT, inRepository('dist/bin/spore.js'), ...args], {
    cwd: folder,
    encoding: 'utf8',
  });
  assert.not.match(result.stderr, /^\s+at /m, result.stderr);
  return result;
}

export function sporeJson(...args) {
  const { status, stdout, stderr } = spore(...args, '--json');
  assert.is(status, 0, stderr);
  return JSON.parse(stdout);
}

export function assertFails(args, status, cause, line = '') {
  const result = spore(...args);
  assert.is(result.status, status, `${args.join(' ')}: ${result.stderr}`);
  assert.match(result.stderr, cause);
  assert.ok(result.stdout.includes(line), result.stdout);
}
