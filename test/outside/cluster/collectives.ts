/** One rank. It knows every rank's input, so it checks each collective against a plain loop, and prints what fails. */
import { createHash } from 'node:crypto';
import * as assert from 'uvu/assert';
import { communication as comm, grad, jit, setContext, Tensor } from '../../../index.ts';

await comm.init();
setContext({ threads: 1 });
const [rank, size] = [comm.getRank(), comm.getGroupSize()];
const list = (length, make) => Array.from({ length }, (_, i) => make(i));
const world = list(size, (i) => i);
const digest = createHash('sha1');
const outcome = { rank, size, localRank: comm.getLocalRank(), passed: [], failed: [] };

function check(name, code) {
  try {
    code();
    outcome.passed.push(name);
  } catch (error) {
    outcome.failed.push(`${name}: ${error.message} ${error.details ?? ''}`);
  }
}

const REDUCE = { sum: (a, b) => a + b, prod: (a, b) => a * b, max: Math.max, min: Math.min };
const reduced = (xs, op) =>
  xs[0].map((row, i) => row.map((_, j) => xs.map((x) => x[i][j]).reduce((a, b) => REDUCE[op](a, b))));
const part = (items, i, of) => items.slice((i * items.length) / of, ((i + 1) * items.length) / of);
const columns = (x, i, of) => x.map((row) => part(row, i, of));
const sideBySide = (xs) => xs[0].map((_, i) => xs.flatMap((x) => x[i]));

/** Each is the call, and what member `me` of a group with the matrices `xs` must get. */
const CASES = {
  ...Object.fromEntries(
    Object.keys(REDUCE).map((op) => [
      `allReduce ${op}`,
      [(x, o) => comm.allReduce(x, { ...o, op }), (xs) => reduced(xs, op)],
    ]),
  ),
  allGather: [comm.allGather, (xs) => xs.flat()],
  'allGather axis -1': [(x, o) => comm.allGather(x, { ...o, axis: -1 }), sideBySide],
  reduceScatter: [comm.reduceScatter, (xs, me) => part(reduced(xs, 'sum'), me, xs.length)],
  'reduceScatter max axis 1': [
    (x, o) => comm.reduceScatter(x, { ...o, op: 'max', axis: 1 }),
    (xs, me) => columns(reduced(xs, 'max'), me, xs.length),
  ],
  broadcast: [(x, o) => comm.broadcast(x, 1, o), (xs) => xs[1]],
  allToAll: [
    (x, o) => comm.allToAll(x, { ...o, concatDim: 1 }),
    (xs, me) => sideBySide(xs.map((x) => part(x, me, xs.length))),
  ],
  'send and receive': [
    (x, o) => {
      const [me, count] = [comm.getRank(o.group), comm.getGroupSize(o.group)];
      const zero = comm.send(x, (me + 1) % count, { ...o, tag: 7 });
      return comm.receive(x, (me + count - 1) % count, { ...o, tag: 7 }).add(zero);
    },
    (xs, me) => xs.at(me - 1),
  ],
};

function assertClose(got, expected) {
  assert.equal(got.shape, [expected.length, expected[0].length]);
  const flat = expected.flat();
  assert.ok(
    got.data().every((value, i) => Math.abs(value - flat[i]) < 1e-4),
    `${got.data()} is not ${flat}`,
  );
}

function checkCase([call, expected], group, ranks) {
  const [me, side] = [ranks.indexOf(rank), ranks.length];
  // The first element is zero, where a product's gradient cannot be had by dividing.
  const xs = ranks.map((r) => list(side, (i) => list(2 * side, (j) => Math.sin(1.7 * r + 3.1 * i + j))));
  const weights = (member, y) => y.map((row, i) => row.map((_, j) => Math.cos(member + 2 * i + 5 * j)));
  const dot = (a, b) => a.flat().reduce((sum, value, i) => sum + value * b.flat()[i], 0);
  const loss = () => xs.reduce((sum, _, m) => sum + dot(expected(xs, m), weights(m, expected(xs, m))), 0);
  const slopes = xs[me].map((row) =>
    row.map((value, j) => {
      const [above, below] = [1e-6, -1e-6].map((step) => {
        row[j] = value + step;
        return loss();
      });
      row[j] = value;
      return (above - below) / 2e-6;
    }),
  );
  const [x, w] = [new Tensor(xs[me]), new Tensor(weights(me, expected(xs, me)))];
  for (const mode of ['pynative', 'graph']) {
    setContext({ mode });
    const forward = (input) => call(input, { group });
    assertClose((mode === 'graph' ? jit(forward) : forward)(x), expected(xs, me));
    assertClose(grad((input) => forward(input).mul(w))(x), slopes);
  }
}

const pair = [size - 1, 0];
comm.createGroup('pair', pair);
for (const [name, each] of Object.entries(CASES)) {
  check(name, () => checkCase(each, comm.WORLD_GROUP, world));
  if (pair.includes(rank)) check(`${name} in a group`, () => checkCase(each, 'pair', pair));
}

check('other dtypes', () => {
  const total = (value, dtype, op) =>
    comm
      .allReduce(
        new Tensor(
          list(70, () => value),
          { dtype },
        ),
        { op },
      )
      .data()[0];
  assert.is(total(2n ** 60n / 8n + 1n, 'int64'), (2n ** 57n + 1n) * BigInt(size));
  assert.is(total(BigInt(rank), 'uint64', 'max'), BigInt(size - 1));
  assert.is(total(200, 'uint8'), (200 * size) % 256);
  assert.is(total(123_456_789, 'int32', 'prod'), Number(BigInt.asIntN(32, 123_456_789n ** BigInt(size))));
  assert.is(total(rank > 0, 'bool'), 1);
  assert.is(total(rank ? 0.25 : 2048, 'float16'), size > 5 ? 2050 : 2048);
  assert.is(total(1 + 2 ** -40, 'float64'), size * (1 + 2 ** -40));
  assert.ok(Number.isNaN(total(rank === 1 ? Number.NaN : 0, 'float32', 'max')));
});

check('empty and scalar tensors', () => {
  assert.equal(comm.allGather(new Tensor([], { shape: [0, 2] })).shape, [0, 2]);
  assert.equal(comm.allReduce(new Tensor([], { shape: [0] })).shape, [0]);
  assert.is(comm.allReduce(new Tensor(1)).item(), size);
});

check('tensors of many pieces', () => {
  const length = size * 150_001;
  const x = new Tensor(new Float32Array(length).map((_, i) => (i % 1000) + rank));
  const assertEach = (y, expected) => assert.ok(y.data().every((value, i) => value === expected(i)));
  const sum = (i) => size * (i % 1000) + (size * (size - 1)) / 2;
  assertEach(comm.allReduce(x), sum);
  assertEach(comm.allReduce(x, { op: 'max' }), (i) => (i % 1000) + size - 1);
  assertEach(comm.reduceScatter(x), (i) => sum(i + rank * 150_001));
  assertEach(comm.broadcast(x, 1), (i) => (i % 1000) + 1);
  comm.send(x, (rank + 1) % size);
  assertEach(comm.receive(x, (rank + size - 1) % size), (i) => (i % 1000) + world.at(rank - 1));
  for (const inexact of [x.sin(), new Tensor(list(7, (i) => Math.exp(5 * Math.sin(i + rank))))])
    digest.update(comm.allReduce(inexact).data());
});

check('a plan keeps effects whose results are unused, and tags keep apart', () => {
  const step = jit((x) => {
    for (const tag of [1, 1, 2]) comm.send(x.mul(tag), (rank + 1) % size, { tag });
    comm.barrier();
  });
  for (const value of [3, 4]) {
    const x = new Tensor(value);
    step(x);
    const got = [2, 1, 1].map((tag) => comm.receive(x, world.at(rank - 1), { tag }).item());
    assert.equal(got, [2 * value, value, value]);
  }
});

check('every rank hears of a disagreement, and can go on', () => {
  const x = new Tensor([1, 2, 3, 4], { shape: [2, 2] });
  const assertRefused = (odd, cause) =>
    assert.throws(
      () => (rank === 1 ? odd() : comm.allReduce(x)),
      ({ code, message }) => code === 'COMMUNICATION' && cause.test(message) && /on rank 1\b/.test(message),
    );
  assertRefused(() => comm.allReduce(x.reshape([4])), /float32\[2, 2\].*float32\[4\]/);
  assertRefused(() => comm.allReduce(x.astype('int32')), /float32.*int32/);
  assertRefused(() => comm.allReduce(x, { op: 'max' }), /max.*sum/);
  assertRefused(() => comm.allGather(x), /allGather.*allReduce/);
  assertRefused(() => comm.barrier(), /allReduce.*barrier/);
  comm.send(x, (rank + 1) % size);
  assert.throws(() => comm.receive(x.reshape([4]), world.at(rank - 1)), /sent float32\[2, 2\].*expects float32\[4\]/);
  assert.is(comm.allReduce(x).data()[3], 4 * size);
});

check('mistakes are named', () => {
  const x = new Tensor(list(size + 1, (i) => i));
  assert.throws(() => comm.reduceScatter(x), /cannot be split among \d ranks/);
  assert.throws(() => comm.send(x, rank), /its own peer/);
  assert.throws(() => comm.broadcast(x, size), /rootRank/);
  if (!pair.includes(rank)) assert.throws(() => comm.allReduce(x, { group: 'pair' }), /is not in the group "pair"/);
});

await comm.release();
console.log(JSON.stringify({ ...outcome, digest: digest.digest('hex') }));
