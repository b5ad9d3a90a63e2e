import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import * as assert from 'uvu/assert';
import { inRepository } from '../support/files.ts';

export const SCENARIOS = inRepository('test/outside/sidecar-scenarios.js');

/** What `look` gives, once that is something. */
export async function until(look, what) {
  for (let turns = 0; turns < 1200; turns++) {
    const found = look();
    if (found) return found;
    await sleep(50);
  }
  assert.unreachable(`${what} never came`);
}

export function hasEnded(pid) {
  try {
    return readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z ');
  } catch {
    return true;
  }
}

/** The script must end by itself although its sidecars are running, and they must end with it. */
export async function assertScenarios([program, ...flags], device, names, variables = {}) {
  const env = { ...process.env, SPORE_DEVICE_TIMEOUT: '300', ...variables };
  const options = { env, encoding: 'utf8', timeout: 500_000, killSignal: 'SIGKILL' };
  const { status, stdout, stderr } = spawnSync(program, [...flags, SCENARIOS, device, ...names], options);
  assert.is(status, 0, stderr);
  const sidecars = JSON.parse(stdout);
  assert.ok(sidecars.length);
  await until(() => sidecars.every(hasEnded), 'the end of the sidecars');
}
