/** Whole networks exported by PyTorch agree with ONNX Runtime, as they are and after conversion to .ms. */
import * as assert from 'uvu/assert';
import { loadModel } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import { runInOnnxRuntime } from '../outside/onnxruntime.ts';
import { randomArray } from '../support/arrays.ts';
import { assertClose } from '../support/compare.ts';
import { exportedNetwork, exportNetworks, FIXED_SIZE, MAKE_MODELS, TORCHVISION } from '../support/networks.ts';
import { suiteNeeding } from '../support/outside.ts';

const test = suiteNeeding('networks', [MAKE_MODELS, TORCHVISION]);

function toChannelsLast({ dtype, shape: [batch, channels, height, width], data }) {
  const pixels = height * width;
  const source = (i) => i - (i % (pixels * channels)) + (i % channels) * pixels + (Math.floor(i / channels) % pixels);
  return { dtype, shape: [batch, height, width, channels], data: data.map((_, i) => data[source(i)]) };
}

async function assertAgrees(source, runs, answers, label) {
  const model = await loadModel(source);
  const fitted = (input, i) => {
    const { format, dtype } = model.inputs[i];
    if (input.shape.length === 4 && format === 'NHWC') return toChannelsLast(input);
    return dtype === input.dtype ? input : fromNumbers(input.data, dtype, input.shape);
  };
  for (const [run, inputs] of runs.entries()) {
    const outputs = await model.predict(inputs.map(fitted));
    for (const [i, answer] of answers[run].entries()) assertClose(outputs[i], answer, 1e-3, `${label}, run ${run}`);
  }
  model.dispose();
  return model;
}

/** Checks the ONNX file and its .ms on every list of inputs, and gives the shapes that the .ms declares. */
async function checkBoth(path, runs, options = {}) {
  const answers = await runInOnnxRuntime(path, ...runs);
  await assertAgrees(path, runs, answers, 'ONNX');
  const converted = await assertAgrees(await convert(path, options), runs, answers, '.ms');
  return converted.inputs.map(({ shape }) => shape);
}

const SHAPES = { lenet: [1, 1, 32, 32], encoder: [1, 128, 384] };

test.before(() => exportNetworks());

for (const name of FIXED_SIZE) {
  test(name, async () => {
    await checkBoth(exportedNetwork(name), [[randomArray(SHAPES[name] ?? [1, 3, 224, 224], { low: 0 })]]);
  });
}

/** Token ids, and a mask that hides more of each later row. */
function sentences(batch, length) {
  const mask = span(0, batch * length).map((i) => Number(i % length < length - Math.floor(i / length)));
  return [randomArray([batch, length], { dtype: 'int64', high: 100 }), fromNumbers(mask, 'int64', [batch, length])];
}

test('a transformer serves any batch and length, and its .ms stays dynamic', async () => {
  const runs = [sentences(1, 1), sentences(2, 8), sentences(5, 37), sentences(1, 64), sentences(2, 8)];
  for (const shape of await checkBoth(exportedNetwork('transformer'), runs)) assert.equal(shape, [-1, -1]);
});

test('inputShape fixes the sizes of the transformer', async () => {
  const options = { inputShape: 'ids:3,11;mask:3,11' };
  for (const shape of await checkBoth(exportedNetwork('transformer'), [sentences(3, 11)], options))
    assert.equal(shape, [3, 11]);
});

test('a U-Net serves any image size, and its .ms stays dynamic', async () => {
  const runs = [[randomArray([1, 3, 16, 16])], [randomArray([2, 3, 9, 23])]];
  assert.equal(await checkBoth(exportedNetwork('segmenter'), runs), [[-1, 3, -1, -1]]);
  assert.equal(await checkBoth(exportedNetwork('segmenter'), runs, { inputDataFormat: 'NHWC' }), [[-1, -1, -1, 3]]);
});

test.run();
