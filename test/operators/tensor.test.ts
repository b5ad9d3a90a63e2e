import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { grad, loadNpy, loadNpz, ops, saveNpy, saveNpz, Tensor } from '../../index.ts';
import { DTYPES } from '../../runtime/core/dtype.ts';
import { product, span } from '../../runtime/core/shape.ts';
import { assertRefuses } from '../support/compare.ts';
import { scratchFolder } from '../support/files.ts';

const RUNS = { seed: 5, numRuns: 100 };
const counting = (shape) => new Tensor(span(0, product(shape)), { shape });
const one = (dtype) => ops.ones([1], dtype);
const shapes = fc.array(fc.integer({ min: 0, max: 3 }), { maxLength: 4 });

test('data decides the dtype, and is copied both ways', () => {
  const dtypes = [1, 1n, true, [[1.5]], Int16Array.of(1), Uint8Array.of(1)].map((data) => new Tensor(data).dtype);
  assert.equal(dtypes, ['float32', 'int64', 'bool', 'float32', 'int16', 'uint8']);
  const given = Float32Array.of(1, 2);
  const x = new Tensor(given);
  given[0] = x.data()[1] = 9;
  assert.equal(x.toArray(), [1, 2]);
});

test('properties are those of NumPy', () => {
  const { ndim, size, itemsize, nbytes, strides, T } = counting([2, 3]).half();
  assert.equal([ndim, size, itemsize, nbytes, strides, T.shape], [2, 6, 2, 12, [6, 2], [3, 2]]);
  assert.equal(
    [...counting([2, 2])].map((row) => row.toArray()),
    [
      [0, 1],
      [2, 3],
    ],
  );
});

test('each dtype computes in its own width', () => {
  const sum = (a, b, dtype) => new Tensor(a, { dtype }).add(b).data()[0];
  assert.equal([sum(127, 1, 'int8'), sum(255, 2, 'uint8'), sum(2 ** 32 - 1, 2, 'uint32')], [-128, 1, 1]);
  assert.equal([sum(2n ** 62n, 1, 'int64'), sum(2n ** 63n, 1, 'uint64')], [2n ** 62n + 1n, 2n ** 63n + 1n]);
  assert.equal(
    [sum(2048, 1, 'float16'), sum(256, 1, 'bfloat16'), sum(2 ** 24, 1, 'float64')],
    [2048, 256, 2 ** 24 + 1],
  );
});

test('promotion of the dtypes that PyTorch and NumPy do not share', async () => {
  const common = (a, b) => one(a).add(one(b)).dtype;
  for (const dtype of DTYPES) assert.equal([common(dtype, dtype), common('bool', dtype)], [dtype, dtype]);
  const partners = ['int64', 'float16', 'float32', 'float64'];
  assert.equal(
    partners.map((dtype) => common('bfloat16', dtype)),
    ['bfloat16', 'float32', 'float32', 'float64'],
  );
  await assertRefuses(() => common('uint32', 'int32'), /uint32 and int32 have no common dtype/);
  await assertRefuses(() => one('uint8').add(256), /256 does not fit uint8/);
});

/** For each element of `shape`, the position of the element of `own` that broadcasting puts there. */
const sources = (own, shape) =>
  shape.reduce(
    (starts, size, axis) => {
      const length = own[axis - shape.length + own.length] ?? 1;
      return starts.flatMap((start) => span(0, size).map((i) => start * length + (i % length)));
    },
    [0],
  );

test('shapes broadcast from the last axis or are refused, and gradients add up over the copies', async () => {
  const property = fc.asyncProperty(shapes, shapes, async (a, b) => {
    const sizes = span(-Math.max(a.length, b.length), 0).map((axis) => [a.at(axis) ?? 1, b.at(axis) ?? 1]);
    const combine = (x) => x.mul(100).add(counting(b));
    if (sizes.some(([m, n]) => m !== n && m !== 1 && n !== 1)) {
      await assertRefuses(() => combine(counting(a)), /broadcast/);
      return;
    }
    const shape = sizes.map(([m, n]) => (m === 1 ? n : m));
    const [left, right] = [sources(a, shape), sources(b, shape)];
    const result = combine(counting(a));
    assert.equal([result.shape, [...result.data()]], [shape, left.map((i, at) => i * 100 + right[at])]);
    const uses = span(0, product(a)).map((i) => 100 * left.filter((source) => source === i).length);
    assert.equal([...grad(combine)(counting(a)).data()], uses);
  });
  await fc.assert(property, RUNS);
});

test('a slice is that of a list, and assigning to it changes nothing else', () => {
  const bound = fc.option(fc.integer({ min: -9, max: 9 }), { nil: undefined });
  const property = fc.property(fc.nat(7), bound, bound, fc.integer({ min: 1, max: 3 }), (size, start, end, step) => {
    const picked = span(0, size)
      .slice(start, end)
      .filter((_, i) => i % step === 0);
    const x = counting([size]);
    assert.equal(x.get([start, end, step].join(':')).toArray(), picked);
    assert.equal(
      x.copy().set({ start, end, step }, -1).toArray(),
      span(0, size).map((i) => (picked.includes(i) ? -1 : i)),
    );
    assert.equal(x.toArray(), span(0, size));
  });
  fc.assert(property, RUNS);
});

test('a mask picks what a filter does', () => {
  const property = fc.property(shapes, fc.integer({ min: 1, max: 4 }), (shape, divisor) => {
    const x = counting(shape);
    assert.equal(
      x.get(x.remainder(divisor).eq(0)).toArray(),
      span(0, x.size).filter((i) => i % divisor === 0),
    );
  });
  fc.assert(property, RUNS);
});

test('printing lines numbers up, and shows only the edges of a large tensor', () => {
  const printed = [
    [new Tensor(true), 'Tensor(shape=[], dtype=bool, value=true)'],
    [ops.zeros([0, 2]), 'Tensor(shape=[0, 2], dtype=float32, value=[])'],
    [
      new Tensor([
        [1, -2.5],
        [Number.NaN, 40],
      ]),
      'Tensor(shape=[2, 2], dtype=float32, value=\n[[ 1.0, -2.5],\n [ NaN, 40.0]])',
    ],
    [new Tensor([1e-7, 1]), 'Tensor(shape=[2], dtype=float32, value=[1.0000e-7, 1.0000e+0])'],
    [ops.arange(2000), 'Tensor(shape=[2000], dtype=int64, value=[   0,    1,    2, ..., 1997, 1998, 1999])'],
    [counting([2, 1, 1]).int(), 'Tensor(shape=[2, 1, 1], dtype=int32, value=\n[[[0]],\n\n [[1]]])'],
  ];
  for (const [tensor, text] of printed) assert.is(`${tensor}`, text);
});

test('every dtype comes back from .npy and .npz files, bfloat16 as float32', async () => {
  const { path } = scratchFolder();
  const tensors = Object.fromEntries(DTYPES.map((dtype) => [dtype, counting([2, 3]).astype(dtype)]));
  await saveNpz(path('all'), tensors, { compress: true });
  const archive = await loadNpz(path('all.npz'));
  for (const dtype of DTYPES) {
    await saveNpy(path(dtype), tensors[dtype]);
    const expected = tensors[dtype === 'bfloat16' ? 'float32' : dtype].array();
    assert.equal([archive[dtype].array(), (await loadNpy(path(`${dtype}.npy`))).array()], [expected, expected]);
  }
  await assertRefuses(() => loadNpy(path('all.npz')), /all.npz: it is not a .npy file/);
});

test('mistakes are named', async () => {
  const x = counting([2, 3]);
  const mistakes = [
    [() => new Tensor([[true], [2.5]]), /mixes bool and float32; give it a dtype/],
    [() => new Tensor([[1], [2, 3]]), /ragged/],
    [() => new Tensor(['1']), /not of string/],
    [() => new Tensor(1, { dtype: 'float' }), /"float" is no dtype/],
    [() => x.item(), /needs one element/],
    [() => x + 1, /a tensor is no number/],
    [() => x.get(2), /index 2 is out of range/],
    [() => x.get([0, 2]), /out of range|outside/],
    [() => x.get(0, 0, 0), /too many/],
    [() => x.get('::0'), /0 is no step/],
    [() => x.set(0, [1, 2]), /broadcast/],
    [() => x.assignValue(x.T), /float32\[3, 2] cannot be assigned to float32\[2, 3]/],
    [() => x.sum({ axes: 1 }), /sum has no option "axes"/],
  ];
  for (const [code, message] of mistakes) await assertRefuses(code, message);
});

test.run();
