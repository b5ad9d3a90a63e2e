/** The parts of communication that need no second process. */
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { joinBytes } from '../../runtime/core/bytes.ts';
import { FormatError } from '../../runtime/core/errors.ts';
import { span } from '../../runtime/core/shape.ts';
import { parseTlsFile } from '../../runtime/parallel/communication/cluster/credentials.ts';
import { parseRankTable } from '../../runtime/parallel/communication/cluster/rank-table.ts';
import { inRankOrder } from '../../runtime/parallel/communication/cluster/ranks.ts';
import { readSettings } from '../../runtime/parallel/communication/cluster/settings.ts';
import {
  decodeNotice,
  encodeHeader,
  FrameReader,
  LIMITS,
  NOTICE,
} from '../../runtime/parallel/communication/cluster/wire.ts';
import { combine } from '../../runtime/parallel/communication/combine.ts';
import * as communication from '../../runtime/parallel/communication/index.ts';
import { getPsContext, resetPsContext, setPsContext } from '../../runtime/parallel/communication/ps-context.ts';
import { ringSteps } from '../../runtime/parallel/communication/ring.ts';
import { Tensor } from '../../runtime/tensor/public.ts';

const json = (value) => new TextEncoder().encode(JSON.stringify(value));
const holds = (...property) => fc.assert(fc.property(...property), { seed: 9, numRuns: 200 });

test('frames come out whole, wherever the stream is cut', () => {
  holds(fc.array(fc.tuple(fc.nat(), fc.uint8Array())), fc.integer({ min: 1, max: 40 }), (frames, step) => {
    const stream = joinBytes(frames.flatMap(([tag, bytes]) => [encodeHeader(tag, bytes.length), bytes]));
    const reader = new FrameReader();
    const read = span(0, Math.ceil(stream.length / step)).flatMap((i) => [
      ...reader.read(stream.subarray(i * step, (i + 1) * step)),
    ]);
    assert.equal(
      read.map(({ tag, bytes }) => [tag, bytes]),
      frames,
    );
  });
});

test('a stranger cannot announce a long frame, and other protocols are refused', () => {
  assert.throws(() => [...new FrameReader().read(encodeHeader(0, LIMITS.stranger + 1))], /over the limit/);
  assert.throws(() => [...new FrameReader().read(json('GET / HTTP/1.1'))], /no message of a cluster/);
});

test('a notice with any field spoilt is refused', () => {
  const decode = (bytes) => decodeNotice({ tag: NOTICE, bytes });
  const address = { host: 'a', port: 1, key: 'k' };
  const join = { kind: 'join', role: 'worker', id: '0', workers: 2, servers: 0, ...address };
  for (const notice of [join, { kind: 'start', rank: 0, addresses: [address], recoveries: 0 }]) {
    assert.equal(decode(json(notice)), notice);
    for (const key in notice) {
      for (const value of [
        undefined,
        null,
        -1,
        0.5,
        2 ** 60,
        'x'.repeat(256),
        {},
        [null],
        [{ ...address, port: 65536 }],
      ])
        assert.throws(() => decode(json({ ...notice, [key]: value })), /no valid notice/, `${key}: ${value}`);
    }
  }
  const odd = fc.oneof(fc.uint8Array(), fc.jsonValue().map(json), fc.constant(json({ kind: 'constructor' })));
  holds(odd, (bytes) =>
    assert.throws(
      () => decode(bytes),
      (error) => error instanceof FormatError,
    ),
  );
});

test('a ring of any size sums any length, and each rank sends only to the next', () => {
  holds(fc.shuffledSubarray(span(0, 9), { minLength: 2 }), fc.nat(20), (group, length) => {
    const reduction = { op: 'sum', dtype: 'int32' };
    const ranks = group.map((rank) => {
      const [input, output] = [Int32Array.from(span(0, length), (i) => i << rank), new Int32Array(length)];
      const bytes = [input, output].map(({ buffer }) => new Uint8Array(buffer));
      return { output, inbox: [], steps: ringSteps({ kind: 'allReduce', group, reduction }, rank, ...bytes) };
    });
    for (let turn = 0; turn < 2 * group.length ** 2; turn++) {
      const { steps, inbox } = ranks[turn % group.length];
      while (steps.length && (steps[0].from === undefined || inbox.length)) {
        const { from, own, to, data } = steps.shift();
        if (from !== undefined) data.set(inbox.shift());
        if (own) combine(data, own, reduction);
        if (to === undefined) continue;
        assert.is(to, group[(turn + 1) % group.length]);
        ranks[group.indexOf(to)].inbox.push(data.slice());
      }
    }
    const expected = span(0, length).map((i) => group.reduce((sum, rank) => sum + (i << rank), 0));
    for (const { output, inbox, steps } of ranks) assert.equal([[...output], inbox, steps], [expected, [], []]);
  });
});

test('ranks follow numbered ids, or else machines, or the table', () => {
  const order = (ids, table) =>
    inRankOrder(
      ids.map((id, i) => ({ id, host: 'bab'[i] })),
      table,
    ).map(({ id }) => id);
  assert.equal(order(['1', '2', '0']), ['0', '1', '2']);
  assert.equal(order(['n10', 'n11', 'n9']), ['n11', 'n9', 'n10']);
  assert.equal(order(['1', '2', '0'], ['b', 'a', 'b']), ['0', '2', '1']);
});

test('mistakes in a rank table are named', () => {
  const table = (...ranks) =>
    json({ server_list: [{ server_id: 'a', device: ranks.map((rank_id) => ({ rank_id })) }] });
  assert.equal(parseRankTable(table('1', 0), 2), ['a', 'a']);
  assert.throws(() => parseRankTable(table('0', '0'), 2), /rank_id 0 is given twice/);
  assert.throws(() => parseRankTable(table('0', '2'), 2), /no device has the rank_id 1/);
  assert.throws(() => parseRankTable(table('0'), 2), /1 ranks, but MS_WORKER_NUM is 2/);
  assert.throws(() => parseRankTable(json({ server_list: [null] }), 2), /server_id/);
});

test('mistakes in the TLS file are named', () => {
  const file = { server_cert_path: 's', client_cert_path: 'c', ca_cert_path: 'a' };
  assert.is(parseTlsFile(joinBytes([[0xef, 0xbb, 0xbf], json(file)])).warningDays, 90);
  assert.throws(() => parseTlsFile(json({ ...file, crl: 'x' })), /no key "crl"/);
  assert.throws(() => parseTlsFile(json({ ...file, ca_cert_path: '' })), /ca_cert_path is missing/);
  assert.throws(() => parseTlsFile(json({ ...file, cert_expire_warning_time_in_day: 6 })), /from 7 to 180/);
});

test('mistakes in the environment are named', () => {
  const env = { MS_ROLE: 'MS_WORKER', MS_SCHED_HOST: '127.0.0.1', MS_SCHED_PORT: '1', MS_WORKER_NUM: '2' };
  const intervals = { MS_RETRY_INTERVAL_LOWER: '3', MS_RETRY_INTERVAL_UPPER: '5' };
  assert.equal(readSettings({ ...env, ...intervals }).retryInterval, [3, 5]);
  const mistakes = {
    MS_ROLE: 'BOSS',
    MS_SCHED_HOST: '',
    MS_SCHED_PORT: '70000',
    MS_WORKER_NUM: '0',
    MS_NODE_TIMEOUT: 'soon',
  };
  for (const [name, value] of Object.entries({ ...mistakes, MS_RETRY_INTERVAL_UPPER: '2', MS_ENABLE_RECOVERY: '1' }))
    assert.throws(() => readSettings({ ...env, ...intervals, [name]: value }), new RegExp(name));
});

test('setPsContext keeps what it is not given, and checks the rest', () => {
  setPsContext({ enableSsl: true });
  setPsContext({ configFilePath: 'tls.json' });
  assert.is(getPsContext().enableSsl, true);
  assert.throws(() => setPsContext({ enableSsl: 'false' }), /must be a boolean/);
  resetPsContext();
  assert.is(getPsContext().enableSsl, false);
});

test('a script that is started by itself is a job of one', async () => {
  assert.throws(() => communication.getRank(), /await communication.init\(\) first/);
  await communication.init();
  assert.equal([communication.getRank(), communication.getGroupSize(), communication.getLocalRank()], [0, 1, 0]);
  assert.equal(communication.allReduce(new Tensor([1, 2])).toArray(), [1, 2]);
  assert.throws(() => communication.createGroup('g', [0, 1]), /from 0 to 0, not 1/);
  communication.createGroup('g', [0]);
  communication.destroyGroup('g');
  assert.throws(() => communication.getRank('g'), /no group "g"/);
  await communication.release();
});

test.run();
