/** The built commands, on a script that imports the built package. */
import { existsSync, readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { assertFails, path, put, spore, sporeJson } from '../outside/cli-support.ts';
import { hasMpi } from '../outside/cluster/support.ts';
import { until } from '../outside/sidecar-support.ts';
import { freePort, startProcess } from '../support/cluster.ts';
import { inRepository } from '../support/files.ts';

const script = put(
  'sum.mjs',
  `import { communication as comm, Tensor } from '${pathToFileURL(inRepository('dist/index.js'))}';
if (process.argv[2] === 'crash' && process.env.RANK_ID === '1') process.exit(3);
await comm.init();
console.log(comm.getRank(), 'of', comm.getGroupSize(), 'has', comm.allReduce(new Tensor(2)).item(), ...process.argv.slice(2));`,
);

const logAt = (name) => (existsSync(path(name)) ? readFileSync(path(name), 'utf8') : '');

test("two machines' launches make one job, and the script gets its own flags", async () => {
  const flags = `--worker_num=2 --local_worker_num 1 --master_port=${await freePort()} --log_dir=${path('logs')}`.split(
    ' ',
  );
  const background = spore('launch', ...flags, '--node_rank=0', script, '--version', '--join=x');
  assert.is(background.status, 0, background.stderr);
  const joined = [...flags, '--node_rank=1', '--join=True', '--bind_core=True', '--worker_log_name=w', script];
  const { code, stdout, stderr } = await startProcess([process.execPath, inRepository('dist/bin/msrun.js'), ...joined])
    .exit;
  assert.is(code, 0, stderr);
  assert.equal([stdout, logAt('logs/w_1.log')], ['1 of 2 has 4\n', '1 of 2 has 4\n']);
  assert.is(await until(() => logAt('logs/worker_0.log'), "rank 0's log"), '0 of 2 has 4 --version --join=x\n');
  assert.ok(existsSync(path('logs/scheduler.log')));
});

test('a worker that fails before it joins ends the launch', async () => {
  const flags = ['--worker_num=2', `--master_port=${await freePort()}`, '--join=True'];
  assertFails(['launch', ...flags, script, 'crash'], 1, /error: worker_1 ended with code 3 \(worker_1.log\)/);
});

test('a dry run of one rank', () => {
  const { stdout, stderr } = spore(
    'launch',
    '--worker_num=64',
    '--sim_level=1',
    '--sim_rank_id=9',
    '--join=True',
    script,
  );
  assert.is(stdout, '9 of 64 has 0\n');
  assert.match(stderr, /dry run/);
});

test('mistakes are named before anything starts', () => {
  assertFails(['launch', 'absent.js'], 1, /absent.js: no such file/);
  assertFails(['launch', '--worker_num=2', '--node_rank=1', script], 1, /machine 1 is beyond/);
});

test('spore bench allreduce times the ring beside MPI', () => {
  const [row] = sporeJson('bench', 'allreduce', '64', '--seconds', '0.01');
  assert.equal([row.kib, row.ranks, row.ringMilliseconds > 0, row.mpiMilliseconds > 0], [64, 2, true, hasMpi]);
});

test('spore bench parallel times two ranks beside one', () => {
  const { batch, results } = sporeJson('bench', 'parallel', 'lenet', '--seconds', '0.01', '--no-peers');
  const [one, two] = results;
  assert.equal([batch, one.ranks, two.ranks, two.speedUp], [64, 1, 2, one.milliseconds / two.milliseconds]);
  assertFails(['bench', 'parallel', '--batch', '3'], 1, /a batch of 3 cannot be shared among 2 ranks/);
});

test.run();
