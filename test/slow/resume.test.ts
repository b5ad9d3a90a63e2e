import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { commandOf } from '../support/cluster.ts';
import { scratchFolder } from '../support/files.ts';

const { path } = scratchFolder();

/** A step is announced just before its save, which takes longer than the step, so most kills fall within a save. */
async function run(folder, seed, save, killAt, delay) {
  const [node, ...args] = commandOf(new URL('resumable.ts', import.meta.url));
  const child = spawn(node, [...args, path(folder), `${seed}`, save], { stdio: ['ignore', 'pipe', 'inherit'] });
  const ended = once(child, 'close');
  const lines = [];
  for await (const line of createInterface({ input: child.stdout })) {
    lines.push(line);
    if (lines.length === killAt) setTimeout(() => child.kill('SIGKILL'), delay);
  }
  return { first: Number(lines[0]), last: lines.at(-1), signal: (await ended)[1] };
}

test('a run that is killed again and again ends with the state of an unbroken one', async () => {
  const unbroken = await run('unbroken', 1, 'sync');
  assert.match(unbroken.last, 'moment1');
  // Later runs have other seeds, so that only the checkpoint can make them agree.
  const killed = [];
  for (let i = 0; i < 6; i++) killed.push(await run('broken', i + 1, i % 2 ? 'async' : 'sync', 4 + i, i));
  assert.is(killed[0].signal, 'SIGKILL');
  assert.ok(killed[1].first > 1, 'the second run goes on from the first');
  assert.is((await run('broken', 9, 'sync')).last, unbroken.last);
});

test.run();
