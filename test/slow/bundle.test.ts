import { pathToFileURL } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { convert } from '../../lite/converter/index.ts';
import { loadModel } from '../../lite/index.ts';
import { readModelFile } from '../../lite/source.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { bundleModel } from '../../tools/bundle/bundle.ts';
import { floats, oneNode } from '../ms/build.ts';
import { FASHION, scratchFolder } from '../support/files.ts';

const { put } = scratchFolder();
const next = seededRandom(1);
const random = (shape) => floats(Float32Array.from({ length: shape.reduce((a, b) => a * b) }, next), shape);

const dense = (size) => oneNode('MatMulFusion', {}, [random([2, size]), random([size, size])]);
const convolution = oneNode('Conv2DFusion', { kernel_size: [3, 3], stride: [1, 1], dilation: [1, 1], group: 1 }, [
  random([1, 8, 8, 96]),
  random([96, 3, 3, 96]),
]);
const weights = (bitNum) => ({ quantType: 'WEIGHT_QUANT', bitNum });
const full = (shape) => ({ quantType: 'FULL_QUANT', calibrationData: [random(shape), random(shape)] });
const IMAGE = [1, 28, 28, 1];

/** The source, the converter's options, the shape of an input, and the reason for the kind of bundle. */
const CASES = {
  'float16 weights': [dense(256), { fp16: true }, [2, 256], 'smaller as the file stores them'],
  '8-bit filters': [convolution, weights(8), [1, 8, 8, 96], 'smaller as the file stores them'],
  '8-bit dense weights': [dense(256), weights(8), [2, 256], 'shapes are fixed'],
  '4-bit dense weights': [dense(512), weights(4), [2, 512], 'smaller as the file stores them'],
  'dynamic int8': [dense(256), { quantType: 'DYNAMIC_QUANT' }, [2, 256], 'shapes are fixed'],
  'full int8': [FASHION, full(IMAGE), IMAGE, 'shapes are fixed'],
  'large full int8': [dense(1100), full([2, 1100]), [2, 1100], 'depends on the processor'],
  'full int8 with a dynamic batch': [
    dense(256),
    { ...full([2, 256]), inputShape: { input_0: [-1, 256] } },
    [5, 256],
    'depend on its inputs',
  ],
};

for (const [name, [source, options, shape, expectedReason]] of Object.entries(CASES)) {
  test(`a bundle of ${name} stays small, and gives the library's bits`, async () => {
    const bytes = await convert(source, options);
    const { code, reason, weightBytes } = await bundleModel(await readModelFile(bytes));
    assert.match(reason, expectedReason);
    assert.ok(weightBytes <= bytes.length + 64 * 1024, `${weightBytes} bytes of weights, from ${bytes.length}`);
    const { load } = await import(pathToFileURL(put(`${name}.mjs`, code)));
    const input = random(shape);
    for (const simd of ['baseline', 'fma']) {
      const [bundled, library] = [await load({ simd, threads: 2 }), await loadModel(bytes, { simd, threads: 1 })];
      assert.equal(await bundled.predict(input), await library.predict(input));
      assert.equal([bundled.inputs, bundled.outputs], [library.inputs, library.outputs]);
    }
  });
}

test.run();
