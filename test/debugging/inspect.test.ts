import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadModel } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { openNetwork } from '../../lite/formats.ts';
import { decodeMetaGraph } from '../../lite/ms/decode.ts';
import { encodeMetaGraph } from '../../lite/ms/encode.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { writeOnnx } from '../../runtime/formats/onnx/write.ts';
import { compareModels } from '../../tools/inspect/compare.ts';
import { distance, measure } from '../../tools/inspect/distance.ts';
import { BOX, layOut } from '../../tools/inspect/layers.ts';
import { describeNodes, openModel } from '../../tools/inspect/nodes.ts';
import { modelPage } from '../../tools/inspect/page.ts';
import { buildModel } from '../mindir/support.ts';
import { randomArray } from '../support/arrays.ts';
import { assertClose } from '../support/compare.ts';
import { FASHION } from '../support/files.ts';

const original = await openModel(FASHION);
const picture = randomArray(original.network.inputs[0].shape);
const converted = await convert(FASHION);
const compareWith = async (bytes) => compareModels(original, await openModel(bytes), [picture]);

/** A .ms file after `change` has had its second node of a type. */
function damaged(bytes, type, change) {
  const model = decodeMetaGraph(bytes.slice());
  const node = model.nodes.filter(({ primitive }) => primitive.type === type)[1];
  change(node, model.allTensors);
  return { bytes: encodeMetaGraph(model), name: node.name };
}

const changeWeights = (change) => (node, tensors) => {
  const tensor = tensors[node.inputIndex[1]];
  tensor.data = tensor.data.slice();
  change(tensor.data.buffer);
};

test('the forms of one model agree, in spite of layouts and fusion', async () => {
  const onnx = writeOnnx((await openNetwork(FASHION)).network, cpuEvaluate);
  for (const bytes of [converted, onnx]) {
    const { agree, tolerance, parting } = await compareWith(bytes);
    assert.equal([agree, tolerance, parting], [true, 1e-4, undefined]);
  }
});

test('one wrong weight, or one wrong attribute, is found where it is', async () => {
  const changes = [
    changeWeights((buffer) => new Float32Array(buffer).fill(1, 5, 6)),
    changeWeights((buffer) => new Float32Array(buffer).fill(Number.NaN, 5, 6)),
    ({ primitive }) => Object.assign(primitive.value, { activation_type: 'TANH' }),
  ];
  for (const change of changes) {
    const { bytes, name } = damaged(converted, 'Conv2DFusion', change);
    const { agree, parting } = await compareWith(bytes);
    assert.equal([agree, parting.name], [false, name]);
  }
});

test('a quantised model is compared, and shown, by the numbers that it stands for', async () => {
  const samples = [[{ ...picture, shape: (await loadModel(converted, { threads: 1 })).inputs[0].shape }]];
  const quantized = await convert(FASHION, { quantType: 'FULL_QUANT', calibrationData: samples });
  const healthy = await compareWith(quantized);
  assert.equal([healthy.agree, healthy.tolerance], [true, 0.1]);
  const { bytes, name } = damaged(
    quantized,
    'Conv2DFusion',
    changeWeights((buffer) => new Int8Array(buffer).reverse()),
  );
  assert.is((await compareWith(bytes)).parting.name, name);
  const innerOf = async (file) => {
    const model = await loadModel(file, { extraOutputs: [name], threads: 1 });
    return (await model.predict(samples[0])).at(-1);
  };
  assertClose(await innerOf(quantized), await innerOf(converted), 0.1);
});

test('a tensor that would agree anyway clears nothing', async () => {
  const x = fromNumbers([1, 2, 3], 'float32');
  const [right, wrong] = await Promise.all(
    ['Sin', 'Cos'].map((operator) =>
      openModel(buildModel((net) => net.op('Greater', [net.op(operator, [net.input('x', x)]), 5]))),
    ),
  );
  assert.is((await compareModels(right, wrong, [x])).parting.operator, 'Cos');
});

test('the distance is that of the best layout', () => {
  const of = (shape, ...numbers) => measure(fromNumbers(numbers, 'float32', shape));
  const matrix = of([2, 3], 1, 2, 3, 4, 5, 6);
  assert.is(distance(of([1, 6], 1, 4, 2, 5, 3, 6), matrix, 0), 0);
  assert.is(distance(matrix, of([3, 2], 1, 4, 2, 5, 3, 5), 0.5), 1 / Math.sqrt(91));
  assert.is(distance(matrix, of([2, 3], 6, 5, 4, 3, 2, 1), 0.1), Infinity);
});

const dense = buildModel((net) => {
  const x = net.input('<script>x</script>', { dtype: 'float32', shape: [-1, 3] });
  const y = net.op('MatMul', [x, net.weight('w', randomArray([3, 4]))], { transpose_a: false, transpose_b: false });
  return net.op('Add', [y, net.op('ReLU', [y])]);
});

test('nodes have their sources, and the shapes and FLOPs of the given inputs', async () => {
  const nodes = describeNodes(await openModel(dense), [{ dtype: 'float32', shape: [5, 3] }]);
  assert.equal(
    nodes.map(({ operator, sources, results, parameters, flops }) => [
      operator,
      sources,
      results[0].type.shape,
      parameters,
      flops,
    ]),
    [
      ['Input', [], [5, 3], 0, 0],
      ['MatMul', [0], [5, 4], 12, 2 * 5 * 3 * 4],
      ['ReLU', [1], [5, 4], 0, 0],
      ['Add', [1, 2], [5, 4], 0, 0],
      ['Output', [3], [5, 4], 0, 0],
    ],
  );
});

test('names are text on the page', async () => {
  const evil = '"><img src=x>';
  const nodes = describeNodes(await openModel(dense)).map((node) => ({ ...node, operator: evil, milliseconds: 1 }));
  const operators = [{ name: evil, average: 1, percent: 1 }];
  const text = modelPage({ title: evil, facts: [['File', evil]], nodes, operators });
  assert.not.match(text, /<(script|img)/);
  assert.match(text, '&#60;script&#62;x');
});

test('boxes lie below what they read, and never overlap', () => {
  const graphs = fc.array(fc.array(fc.nat(), { maxLength: 3 }), { minLength: 1, maxLength: 40, size: 'max' });
  const holds = (picks) => {
    const sources = picks.map((own, node) => (node ? [...new Set(own.map((pick) => pick % node))] : []));
    const { spots, halfWidth } = layOut(sources);
    return spots.every(
      ({ x, y }, node) =>
        Math.abs(x) + BOX.width / 2 <= halfWidth &&
        sources[node].every((source) => spots[source].y + BOX.height < y) &&
        spots.slice(0, node).every((other) => Math.abs(other.x - x) > BOX.width || Math.abs(other.y - y) > BOX.height),
    );
  };
  fc.assert(fc.property(graphs, holds), { seed: 1 });
});

test('a drawing of 20,000 nodes stays narrow and in proportion, however wide the graph or long its edges', () => {
  const count = 20_000;
  const shapes = [() => [0], (node) => [node - 1, Math.max(0, node - count / 2)]];
  for (const sourcesOf of shapes) {
    const { halfWidth, edges } = layOut(span(0, count).map((node) => (node ? sourcesOf(node) : [])));
    assert.ok(halfWidth < 700);
    assert.ok(edges.join('').length < 200 * count);
  }
});

test.run();
