import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeMetaGraph } from '../../lite/ms/decode.ts';
import { encodeMetaGraph } from '../../lite/ms/encode.ts';
import { IMPORTERS } from '../../lite/ms/operators/index.ts';
import { msReader, readMs } from '../../lite/ms/read.ts';
import { FORMAT, PRIMITIVE_NAMES } from '../../lite/ms/schema.ts';
import { SporeError } from '../../runtime/core/errors.ts';
import { fromNumbers, toNumbers } from '../../runtime/core/ndarray.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { repeat, span } from '../../runtime/core/shape.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { randomArray } from '../support/arrays.ts';
import { assertRefuses } from '../support/compare.ts';
import { runGraph } from '../support/run.ts';
import { floats, ints, MsFile, oneNode, runMs } from './build.ts';

function classifier(shape) {
  const file = new MsFile();
  const x = file.input({ dtype: 'float32', shape }, { name: 'image', format: FORMAT.NHWC });
  const window = { stride: [1, 1], dilation: [1, 1], pad_mode: 'SAME', group: 1, activation_type: 'RELU' };
  const features = file.node('Conv2DFusion', [x, file.constant(randomArray([2, 3, 3, 1]))], window);
  const pooled = file.node('MaxPoolFusion', [features], { kernel_size: [2, 2], strides: [2, 2] });
  const larger = file.node('Resize', [pooled, file.constant(floats([2, 2]))]);
  const means = file.node('ReduceFusion', [larger, file.constant(ints([1, 2]))], { keep_dims: true });
  const rows = file.node('Reshape', [means, file.constant(ints([0, 2]))]);
  return file.encode(file.nodeWith('Softmax', { axis: [-1] }, [rows], { outputs: [{ name: 'scores' }] }));
}

const x = floats([1, 2]);

test('dynamic sizes stay dynamic, and give what fixed ones give', async () => {
  const { graph, inputs, outputs } = await readMs(classifier([-1, -1, -1, 1]));
  assert.equal(inputs, [{ name: 'image', dtype: 'float32', shape: [NaN, NaN, NaN, 1], format: 'NHWC' }]);
  assert.equal(outputs, [{ name: 'scores', dtype: 'float32', shape: [NaN, 2] }]);
  assert.not(nodesOf(graph).some(({ op }) => op === 'deferred'));
  for (const image of [randomArray([1, 4, 4, 1]), randomArray([3, 6, 9, 1])]) {
    const fixed = await readMs(classifier(image.shape));
    assert.equal(await runGraph(graph, [image]), await runGraph(fixed.graph, [image]));
  }
});

test('a pool that is larger than its fixed input gives one result', async () => {
  const image = floats([1, 2, 3, 6], [1, 2, 2, 1]);
  const [mean] = await runMs(oneNode('AvgPoolFusion', { kernel_size: [3, 3], strides: [3, 3] }, [image]), [image]);
  assert.equal([mean.shape, toNumbers(mean)], [[1, 1, 1, 1], [3]]);
});

test('a file is read at any alignment', async () => {
  const shifted = Uint8Array.of(0, ...oneNode('AddFusion', {}, [x, floats([10, 20])])).subarray(1);
  assert.equal((await runGraph((await readMs(shifted)).graph, [x])).map(toNumbers), [[11, 22]]);
});

test('a written file fills its buffer, and its tensor data lies at multiples of 16', () => {
  const constants = [1, 17, 0, 12, 13].map((length) => fromNumbers(span(1, length + 1), 'uint8'));
  const bytes = oneNode('Concat', {}, [constants[0], ...constants]);
  assert.equal([bytes.byteOffset, bytes.buffer.byteLength], [0, bytes.length]);
  for (const [i, { data }] of decodeMetaGraph(bytes).allTensors.slice(1, -1).entries()) {
    assert.equal([data.byteOffset % 16, ...data], [0, ...constants[i].data]);
  }
});

test('a model of 2 GiB is refused', () => {
  const allTensors = repeat({ data: new Uint8Array(2 ** 20) }, 2 ** 11);
  return assertRefuses(() => encodeMetaGraph({ allTensors }), /2 GiB and more/);
});

test('a reader may know only some operators', async () => {
  const read = msReader({ Neg: IMPORTERS.Neg });
  assert.is((await read(oneNode('Neg', {}, [x]))).graph.outputs[0].node.op, 'neg');
  await assertRefuses(() => read(oneNode('Abs', {}, [x])), /unsupported operator: Abs/);
});

test('all unsupported operators are listed at once', async () => {
  const file = new MsFile();
  const result = ['Rfft', 'Abs', 'FftReal', 'Rfft', 'Mfcc'].reduce((y, type) => file.node(type, [y]), file.input(x));
  await assertRefuses(() => readMs(file.encode(result)), /^unsupported operators: FftReal, Mfcc, Rfft$/);
});

test('an id is named as the release that wrote it meant it', async () => {
  const file = new MsFile();
  const result = file.node('LSTMGrad', [file.node('SwitchLayer', [file.input(x)])]);
  await assertRefuses(
    () => readMs(file.encode(result, { version: 'MindSpore Lite 1.2.0' })),
    /^unsupported operators: Merge, While$/,
  );
});

test('an id from a later release is named by its number', async () => {
  const bytes = oneNode('FillV2', {}, [x]);
  assert.is(PRIMITIVE_NAMES.length, 221);
  await assertRefuses(() => readMs(bytes.with(bytes.indexOf(221), 240)), /primitive #240/);
});

test('bad nodes are refused with their name and the cause', async () => {
  const image = randomArray([1, 2, 2, 4]);
  const refusals = [
    ['AddFusion', {}, [x], /AddFusion "n0": it takes at least 2 inputs, not 1/],
    ['Abs', {}, [x, x], /at most 1 inputs, not 2/],
    ['Activation', { activation_type: 'THRESHOLDRELU' }, [x], /THRESHOLDRELU is not supported/],
    ['AddFusion', {}, [x, floats([1, 2, 3])], /\[2\] and \[3\] do not broadcast/],
    ['Cast', {}, [x, ints([12])], /data type string/],
    ['Crop', { axis: 0, offsets: [1] }, [x, x], /does not fit/],
    ['DepthToSpace', { block_size: 2, mode: 'RCD' }, [image], /mode RCD/],
    ['LRN', { norm_region: 'WITHIN_CHANNEL' }, [image], /WITHIN_CHANNEL/],
    ['LSTM', { proj_size: 2 }, [x, x, x, x], /projection/],
    ['LSTM', { zoneout_cell: 0.1 }, [x, x, x, x], /zoneout/],
    ['Resize', {}, [image], /new size is 0/],
  ];
  for (const [type, fields, operands, pattern] of refusals)
    await assertRefuses(() => readMs(oneNode(type, fields, operands)), pattern);
});

test('bad files are refused with the cause', async () => {
  const file = new MsFile();
  const result = file.node('Neg', [file.node('Abs', [file.input(x)])]);
  const bytes = file.encode(result);
  const withInput = (fields) => file.encode(result, { allTensors: file.allTensors.with(0, fields) });
  const refusals = [
    [new TextEncoder().encode('<html>Not found</html>'), /not a MindSpore Lite model/],
    [bytes.with(7, '1'.charCodeAt(0)), /old \.ms schema/],
    [file.encode(result, { obfuscate: true }), /obfuscated/],
    [file.encode([]), /no outputs/],
    [file.encode(9), /tensor 9, but has 3/],
    [file.encode(result, { nodes: file.nodes.toReversed() }), /tensor 1 is read before it has a value/],
    [file.encode(result, { inputIndex: [] }), /0 bytes of data do not make a float32\[2\]/],
    [withInput({ name: 'text', dataType: 12 }), /input "text": the data type string/],
    [withInput({ dataType: 43, dims: [2 ** 20, 2 ** 20] }), /too large: the limit tensorElements/],
  ];
  for (const [damaged, pattern] of refusals) await assertRefuses(() => readMs(damaged), pattern);
});

test('a file that is cut anywhere says so', async () => {
  const bytes = classifier([1, 4, 4, 1]);
  for (let length = 0; length < bytes.length; length++)
    await assertRefuses(() => readMs(bytes.subarray(0, length)), /truncated/);
});

test('changed bytes give a result or one of our errors', async () => {
  const image = randomArray([1, 4, 4, 1]);
  const bytes = classifier(image.shape);
  const random = seededRandom(7);
  const below = (limit) => Math.floor(random() * limit);
  const outcomes = { read: 0, refused: 0 };
  for (let trial = 0; trial < 3000; trial++) {
    const damaged = bytes.slice();
    for (let i = 0; i <= trial % 3; i++) damaged[below(bytes.length)] = [0, 1, 255, below(256)][below(4)];
    try {
      const { graph, inputs } = await readMs(damaged);
      const fits = inputs.length === 1 && inputs[0].dtype === 'float32' && `${inputs[0].shape}` === `${image.shape}`;
      if (fits && outcomes.read++ % 10 === 0) await runGraph(graph, [image]);
    } catch (error) {
      if (!(error instanceof SporeError)) throw error;
      outcomes.refused++;
    }
  }
  assert.ok(outcomes.read > 100 && outcomes.refused > 100, JSON.stringify(outcomes));
});

test.run();
