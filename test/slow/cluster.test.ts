/** The dynamic cluster when things go wrong, and across networks. */
import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { encodeHeader, encodeNotice, NOTICE } from '../../runtime/parallel/communication/cluster/wire.ts';
import { assertAllFail, assertTrains, exitsOf, JOB } from '../outside/cluster/support.ts';
import { planCluster, resultsOfRanks, runRanks } from '../support/cluster.ts';
import { scratchFolder } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';

const { path, put } = scratchFolder();
const everyone = (exits) => [...exits, exits.scheduler, ...exits.servers];

async function startAll(ranks, args, env = {}) {
  const { start, port } = await planCluster(JOB, { ranks, args, env });
  const workers = Array.from({ length: ranks }, (_, id) => start('MS_WORKER', id));
  return { start, port, scheduler: start('MS_SCHED'), workers };
}

test('when a rank is killed all others exit and name it, even one that is computing', async () => {
  const { scheduler, workers } = await startAll(3, ['stuck'], { MS_NODE_TIMEOUT: 4, MS_DISABLE_HEARTBEAT: 1 });
  await Promise.all(workers.map(({ printed }) => printed('joined')));
  workers[1].child.kill('SIGKILL');
  assertAllFail(await exitsOf([scheduler, workers[0], workers[2]]), /rank 1 is lost/);
});

test('a frozen rank is lost, and a busy one is not', async () => {
  const env = { MS_NODE_TIMEOUT: 5 };
  const busy = resultsOfRanks(JOB, { ranks: 2, args: ['slow', '8'], env });
  const { scheduler, workers } = await startAll(2, ['stuck'], env);
  await workers[1].printed('joined');
  workers[1].child.kill('SIGSTOP');
  const exits = await exitsOf([scheduler, workers[0]]);
  workers[1].child.kill('SIGKILL');
  assertAllFail(exits, /rank 1 is lost: it has been silent for 5 s/);
  assert.equal(await busy, [3, 3]);
});

test('a frozen scheduler is lost', async () => {
  const { scheduler, workers } = await startAll(1, ['train'], {
    MS_HEARTBEAT_RETRY_TIMEOUT: 4,
    MS_NODE_TIMEOUT: 8,
    GATE: path('never'),
  });
  await workers[0].printed('joined');
  scheduler.child.kill('SIGSTOP');
  const exits = await exitsOf(workers);
  scheduler.child.kill('SIGKILL');
  assertAllFail(exits, /the scheduler is lost: it has been silent for 4 s/);
});

test('a rank that ends early is named by those that need it, and by the servers', async () => {
  const exits = await runRanks(JOB, { ranks: 2, servers: 1, args: ['early'] });
  assert.is(exits[1].code, 0);
  assertAllFail(everyone(exits).toSpliced(1, 1), /rank 1 has ended, but rank 0 still needs it/);
});

test('ranks that wait for each other give up', async () => {
  const exits = await runRanks(JOB, { ranks: 2, args: ['deadlock'], env: { MS_RECEIVE_MSG_TIMEOUT: 0.2 } });
  assertAllFail(everyone(exits), /rank \d has waited 0.2 s for rank \d/);
});

test('a rank or a scheduler that never comes is named', async () => {
  const { start } = await planCluster(JOB, { ranks: 2, args: ['place'] });
  assertAllFail([await start('MS_WORKER', 0, { MS_TOPO_TIMEOUT: 0.3 }).exit], /cannot reach the scheduler at 127/);
  const started = [start('MS_WORKER', 0), start('MS_SCHED', 0, { MS_TOPO_TIMEOUT: 8 })];
  assertAllFail(await exitsOf(started), /(^|: |\] )rank 1 did not join within 8 s/);
});

test('with recovery a restarted worker gets its rank back, and old messages are gone', async () => {
  const { start } = await planCluster(JOB, { ranks: 3, args: ['recover'], env: { MS_ENABLE_RECOVERY: 1 } });
  const [scheduler, first, second, third] = [start('MS_SCHED'), ...['a', 'b', 'c'].map((id) => start('MS_WORKER', id))];
  assert.is((await second.exit).signal, 'SIGKILL');
  const exits = await exitsOf([first, start('MS_WORKER', 'b'), third, scheduler]);
  for (const { code, stderr } of exits) assert.is(code, 0, stderr);
  const results = exits.slice(0, 3).map(({ result }) => result);
  assert.equal(
    results.map(({ rank, sum }) => [rank, sum]),
    [
      [0, 6],
      [1, 6],
      [2, 6],
    ],
  );
  for (const survivor of [0, 2]) assert.match(results[survivor].failure, /rank 1 is lost/);
  assert.is(results[2].received, 5);
});

const withIp = suiteNeeding('iproute2', 'ss', !spawnSync('ss', ['-V']).error);

function listenersOf({ child }) {
  const lines = execFileSync('ss', ['-Hltnp'], { encoding: 'utf8' }).split('\n');
  return lines.filter((line) => line.includes(`pid=${child.pid},`)).map((line) => line.split(/\s+/)[3]);
}

withIp('it listens only where it is told, and strays on those ports disturb nothing', async () => {
  const env = { GATE: path('gate'), MS_WORKER_IP: '127.0.0.2' };
  const { start, port, scheduler, workers } = await startAll(2, ['train'], env);
  await Promise.all(workers.map(({ printed }) => printed('halfway')));
  const addresses = [scheduler, ...workers].flatMap(listenersOf).map((address) => address.split(':'));
  assert.equal(
    addresses.map(([host]) => host),
    ['127.0.0.1', '127.0.0.2', '127.0.0.2'],
  );
  assert.is(Number(addresses[0][1]), port);
  const framed = (bytes) => Buffer.concat([encodeHeader(NOTICE, bytes.length), bytes]);
  const strays = [
    'GET / HTTP/1.1\r\n\r\n',
    encodeHeader(0, 2 ** 32 - 1),
    framed(Buffer.from('{"kind":')),
    framed(encodeNotice({ kind: 'abort', reason: 'of another job' })),
    framed(encodeNotice({ kind: 'offer', rank: 1, key: 'of another job' })),
  ];
  const call = ([host, at]) =>
    connect(Number(at), host)
      .on('error', () => {})
      .resume();
  const silent = addresses.map(call);
  for (const address of addresses) {
    for (const bytes of strays) {
      const socket = call(address);
      socket.write(bytes);
      await once(socket, 'close').catch(() => {});
    }
  }
  assertAllFail([await start('MS_WORKER', 1).exit], /refuses this worker: MS_NODE_ID=1 is taken/);
  put('gate', '');
  await assertTrains(scheduler, workers);
  for (const socket of silent) socket.destroy();
});

const namespaces = ['a', 'b'].map((name) => `spore-${process.pid}-${name}`);
const ip = (line) => execFileSync('ip', line.split(' '));
const canIsolate = spawnSync('ip', ['netns', 'add', namespaces[0]]).status === 0;
process.on('exit', () => {
  for (const name of namespaces) spawnSync('ip', ['netns', 'delete', name]);
});
const isolated = suiteNeeding('network namespaces', 'the right to run ip netns', canIsolate);

isolated('ranks in separate namespaces train together, placed by a rank table', async () => {
  const [a, b] = namespaces;
  ip(`netns add ${b}`);
  ip(`-n ${a} link add name wire type veth peer name wire netns ${b}`);
  for (const [i, name] of namespaces.entries()) {
    ip(`-n ${name} address add 10.0.0.${i + 1}/24 dev wire`);
    for (const device of ['wire', 'lo']) ip(`-n ${name} link set ${device} up`);
  }
  const server_list = [
    { server_id: '10.0.0.1', device: [{ rank_id: '1' }] },
    { server_id: '10.0.0.2', device: [{ rank_id: '0' }, { rank_id: '2' }] },
  ];
  const env = { MS_SCHED_HOST: '10.0.0.1', RANK_TABLE_FILE: put('ranks.json', JSON.stringify({ server_list })) };
  const { start } = await planCluster(JOB, { ranks: 3, args: ['train'], env });
  const startIn = (name, role, id) => start(role, id, {}, ['ip', 'netns', 'exec', name]);
  const workers = [a, b, b].map((name, id) => startIn(name, 'MS_WORKER', id));
  const results = await assertTrains(startIn(a, 'MS_SCHED'), workers);
  assert.equal(
    results.map(({ rank, localRank }) => [rank, localRank]),
    [
      [1, 0],
      [0, 0],
      [2, 1],
    ],
  );
});

test.run();
withIp.run();
isolated.run();
