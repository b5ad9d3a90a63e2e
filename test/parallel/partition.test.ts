/** The pass against the graph that it was given, with all ranks simulated in this process. */
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Layout, nn, ops, type ShardStrategy, shard, Tensor, valueAndGrad } from '../../index.ts';
import { toNumbers } from '../../runtime/core/ndarray.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { product, span } from '../../runtime/core/shape.ts';
import type { Graph } from '../../runtime/graph/graph.ts';
import { tracing } from '../../runtime/graph/trace.ts';
import { applyAll } from '../../runtime/ops/builder.ts';
import { chunk, concat } from '../../runtime/ops/composites/shape.ts';
import { constant, Value } from '../../runtime/ops/value.ts';
import { WHOLE } from '../../runtime/parallel/sharding/cuts.ts';
import { partition, prepared } from '../../runtime/parallel/sharding/partition.ts';
import { Propagation } from '../../runtime/parallel/sharding/propagate.ts';
import type { Member } from '../../runtime/parallel/sharding/redistribute.ts';
import { close } from '../../runtime/tensor/closure.ts';
import { eager, scoped } from '../../runtime/tensor/eager.ts';
import { asWholes } from '../../runtime/tensor/slot.ts';
import { tensorsIn } from '../../runtime/tensor/tree.ts';

type Program = (...inputs: Tensor[]) => unknown;

const add = (terms: readonly Value[]) => terms.reduce((sum, term) => sum.add(term));

/** Each rank's graph has holes where its collectives are. `resolve` fills them from the graphs of the others. */
function simulate(graph: Graph, size: number) {
  const { placements } = new Propagation(
    graph,
    { args: graph.inputs.map(() => WHOLE), state: [], outputs: graph.outputs.map(() => WHOLE) },
    size,
  );
  const sent: Value[][] = span(0, size).map(() => []);
  const holes = new Map<Value, (resolve: (x: Value) => Value) => Value>();
  const messages: string[] = [];
  const memberAt = (position: number): Member => {
    const collective = (
      kind: string,
      x: Value,
      group: readonly number[],
      combine: (all: Value[], own: number) => Value,
    ) => {
      const [turn, own] = [sent[position].push(x) - 1, group.indexOf(position)];
      const hole = new Value(
        combine(
          group.map(() => x),
          own,
        ).type,
      );
      holes.set(hole, (resolve) =>
        combine(
          group.map((peer) => resolve(sent[peer][turn])),
          own,
        ),
      );
      if (!position) messages.push(`${kind} ${group}`);
      return hole;
    };
    return {
      position,
      allReduce: (x, group) => collective('allReduce', x, group, add),
      allGather: (x, group, axis) => collective('allGather', x, group, (all) => concat(all, axis)),
      reduceScatter: (x, group, axis) =>
        collective('reduceScatter', x, group, (all, own) => chunk(add(all), axis, all.length)[own]),
      allToAll: (x, group, split, join) =>
        collective('allToAll', x, group, (all, own) =>
          concat(
            all.map((each) => chunk(each, split, all.length)[own]),
            join,
          ),
        ),
    };
  };
  const args = graph.inputs.map((input) => [input, WHOLE] as const);
  const outputs = span(0, size).map((position) =>
    tracing(() =>
      partition(
        graph,
        placements,
        args,
        graph.outputs.map(() => WHOLE),
        memberAt(position),
      ),
    ),
  );
  return { outputs, holes, messages };
}

function traced(program: Program, inputs: readonly Tensor[]) {
  const code = (args: readonly Value[]) => tensorsIn(program(...args.map(Tensor.holding))).map((y) => y.operand);
  const { graph, reads } = asWholes(() =>
    close(
      code,
      inputs.map((x) => x.array()),
    ),
  );
  return { graph: prepared(graph), arrays: [...inputs, ...reads].map((x) => x.array()) };
}

/** What one rank gets. */
function runOn(position: number, size: number, program: Program, inputs: readonly Tensor[]): number[][] {
  const { graph, arrays } = traced(program, inputs);
  const { outputs, holes } = simulate(graph, size);
  const images = new Map(graph.inputs.map((input, i) => [input, constant(arrays[i])]));
  const resolve = (x: Value): Value => {
    const { node } = x;
    if (images.has(x) || x.constant) return images.get(x) ?? x;
    const results = node ? applyAll(node.op, node.inputs.map(resolve), node.attrs) : [holes.get(x)(resolve)];
    for (const [i, y] of (node?.outputs ?? [x]).entries()) images.set(y, results[i]);
    return images.get(x) as Value;
  };
  return scoped(() => outputs[position].map((y) => toNumbers(eager.read(resolve(y)))));
}

function sample(shape: number[], seed: number): Tensor {
  const random = seededRandom(seed);
  return new Tensor(
    Float32Array.from({ length: product(shape) }, () => random() - 0.5),
    { shape },
  );
}

const indices = (shape: number[], low: number, high: number) =>
  ops
    .floor(
      sample(shape, 9)
        .add(0.5)
        .mul(high - low)
        .add(low),
    )
    .int();

type Cutter = (x: Tensor) => Tensor;

/** Each gives a tensor, from float inputs of these shapes. `cut` gives its argument a random layout. */
const PROGRAMS: Record<string, [shapes: number[][], (cut: Cutter, ...inputs: Tensor[]) => Tensor]> = {
  perceptron: [
    [[12, 8], [12, 8], [12], [4, 12]],
    (cut, x, w, b, v) => cut(ops.logSoftmax(ops.dense(cut(ops.tanh(ops.dense(cut(x), cut(w), cut(b)))), cut(v)))),
  ],
  convolution: [
    [[4, 6, 4, 4], [4, 6, 3, 3], [4], [4, 1, 1, 1]],
    (cut, x, w, scale, depthwise) => {
      const y = cut(ops.conv2d(cut(x), cut(w), { padMode: 'same', stride: 2 }));
      const normal = ops.batchNorm(y, ops.zeros([4]), ops.ones([4]), cut(scale), scale, { training: true });
      return ops.maxPool2d(cut(ops.conv2d(normal, cut(depthwise), { groups: 4 })), 2);
    },
  ],
  attention: [
    [[12, 8], [24, 8], [8]],
    (cut, table, w, gamma) => {
      const x = ops.layerNorm(cut(cut(table).gather(cut(indices([4, 6], -12, 12)), 0)), [8], {
        weight: cut(gamma),
        bias: gamma,
      });
      const [q, k, v] = ops
        .split(ops.dense(x, cut(w)), 8, -1)
        .map((y) => cut(y.reshape(4, 6, 2, 4).transpose(0, 2, 1, 3)));
      return ops.scaledDotProductAttention(q, k, v, { isCausal: true }).transpose(0, 2, 1, 3).reshape(24, 8);
    },
  ],
  movement: [
    [
      [4, 6, 12],
      [6, 1],
    ],
    (cut, x, y) => {
      const joined = cut(ops.cat([cut(x).get(':, :, 2:8'), ops.pad(cut(x.mul(cut(y))), [1, 5])], 2));
      const picked = ops.gatherElements(cut(ops.cumsum(joined, 1)), 2, cut(indices([4, 6, 4], 0, 24)));
      const best = ops.topk(cut(picked), 2)[0].add(cut(x).argmax(2).unsqueeze(2));
      return cut(best)
        .mean([0, 1])
        .add(cut(x).amax([0, 2]).sum())
        .add(cut(picked).reshape(8, 12).matmul(cut(x).swapaxes(1, 2)).mean());
    },
  ],
};

/** Layouts over any of the device matrices, or their counts alone. */
function cutter(matrices: readonly number[][], seed: number): Cutter {
  const random = seededRandom(seed);
  const below = (count: number) => Math.floor(random() * count);
  return (x) => {
    if (!below(4)) return x;
    const matrix = matrices[below(matrices.length)];
    const [names, counts] = [x.shape.map((): string[] => []), x.shape.map(() => 1)];
    for (const [i, count] of matrix.entries()) {
      const axis = below(x.ndim + 1);
      if (x.shape[axis] % (counts[axis] * count) !== 0) continue;
      names[axis].splice(below(2), 0, `${i}`);
      counts[axis] *= count;
    }
    const strategy: ShardStrategy = below(3) ? new Layout(matrix, Object.keys(matrix))(...names) : counts;
    return shard((y: Tensor) => y, [strategy])(x);
  };
}

const MATRICES = [
  [[2, 2], [4]],
  [[2, 3], [3, 2], [6]],
  [
    [2, 2, 2],
    [4, 2],
  ],
];

for (const [name, [shapes, program]] of Object.entries(PROGRAMS)) {
  test(`${name}: any layouts give the result and the gradients of a single process`, () => {
    const inputs = shapes.map(sample);
    const withGradients = (cut: Cutter) =>
      valueAndGrad((...args: Tensor[]) => ops.sin(program(cut, ...args)), { gradPosition: span(0, inputs.length) });
    const expected = tensorsIn(withGradients((x) => x)(...inputs)).map((y) => toNumbers(y.array()));
    const property = fc.property(fc.constantFrom(...MATRICES), fc.noShrink(fc.nat()), (matrices, seed) => {
      const size = product(matrices[0]);
      const actual = runOn(seed % size, size, withGradients(cutter(matrices, seed)), inputs);
      for (const [i, numbers] of expected.entries()) {
        assert.is(actual[i].length, numbers.length);
        assert.ok(
          numbers.every((number, j) => Math.abs(number - actual[i][j]) < 1e-4),
          `result ${i} differs`,
        );
      }
    });
    fc.assert(property, { seed: 9, numRuns: 8 });
  });
}

const messagesOf = (size: number, program: Program, ...shapes: number[][]) =>
  simulate(traced(program, shapes.map(sample)).graph, size).messages;

test('a column-parallel and a row-parallel product need one all-reduce between them', () => {
  const [columns, rows] = [
    shard(ops.matmul, [
      [2, 1],
      [1, 4],
    ]),
    shard(ops.matmul, [
      [2, 4],
      [4, 1],
    ]),
  ];
  const program: Program = (x, w, v) => rows(ops.relu(columns(x, w)), v);
  assert.equal(messagesOf(8, program, [8, 8], [8, 16], [16, 8]), ['allReduce 0,1,2,3', 'allGather 0,4']);
});

test('a strategy reaches the product that has none', () => {
  const columns = shard(ops.matmul, [
    [1, 1],
    [1, 4],
  ]);
  const program: Program = (x, w, v) => ops.relu(columns(x, w)).matmul(v);
  assert.equal(messagesOf(4, program, [8, 8], [8, 64], [64, 8]), ['allReduce 0,1,2,3']);
});

test('the counts of two operands make one device matrix', () => {
  const cube = shard(
    ops.matmul,
    [
      [2, 2],
      [2, 2],
    ],
    { outStrategy: [[2, 2]] },
  );
  assert.equal(
    messagesOf(8, (x, w) => cube(x, w).sum(), [8, 8], [8, 8]),
    ['allReduce 0,2', 'allReduce 0,1,4,5'],
  );
});

test('an outStrategy can ask for a reduce-scatter, and a change of axis is an all-to-all', () => {
  const scattered = shard(
    ops.matmul,
    [
      [1, 2],
      [2, 1],
    ],
    { outStrategy: [[2, 1]] },
  );
  const program: Program = (x, w) => shard(ops.relu, [[1, 2]])(scattered(x, w));
  assert.equal(messagesOf(2, program, [4, 4], [4, 4]), ['reduceScatter 0,1', 'allToAll 0,1', 'allGather 0,1']);
});

test('an index beyond a sliced table is still an error', () => {
  const lookUp = shard((table: Tensor, ids: Tensor) => table.gather(ids, 0), [[2, 1], null]);
  assert.throws(() => runOn(0, 2, lookUp, [sample([4, 2], 1), new Tensor([4], { dtype: 'int32' })]), /out of range/);
});

test('a strategy that does not fit names itself and the shape', () => {
  const layout = new Layout([2, 4], ['dp', 'mp']);
  const x = sample([6, 6], 1);
  assert.throws(
    () => shard(ops.relu, [[4, 1]])(x),
    /inStrategy\[0\]: the strategy \[4, 1\] does not divide the shape \[6, 6\]/,
  );
  assert.throws(() => shard(ops.relu, [[2]])(x), /strategy \[2\] does not divide the shape \[6, 6\]/);
  assert.throws(
    () => shard(ops.relu, [null], { outStrategy: [layout('dp', 'mp')] })(x),
    /\(dp, mp\) = \[2, 4\].*\[6, 6\]/,
  );
  assert.throws(
    () => new nn.Dense(6, 6).shard([null], { parameterPlan: { weight: [4, 1] } }),
    /"weight".*\[4, 1\].*\[6, 6\]/,
  );
  assert.throws(() => new nn.Dense(6, 6).shard([null], { parameterPlan: { kernel: [2, 1] } }), /no parameter "kernel"/);
  assert.throws(() => shard(ops.add, [[1, 1]])(x, x), /1 entries for 2 tensors/);
  assert.throws(() => shard(ops.relu, [2, 1] as never), /a list of counts/);
  assert.throws(() => messagesOf(4, shard(ops.relu, [[3, 1]]), [6, 6]), /3 slices of the strategy \[3, 1\].*4 ranks/);
  assert.throws(() => messagesOf(4, shard(ops.relu, [layout('dp', 'None')]), [6, 6]), /\[2, 4\] is not one of 4 ranks/);
  assert.throws(() => layout('tp'), /no axis "tp"/);
  assert.throws(() => layout('dp', 'dp'), /only once/);
  assert.throws(() => new Layout([2, 2], ['a', 'a']), /distinct names/);
});

test.run();
