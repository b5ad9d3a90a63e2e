/** A memory that is not shared detaches every view of itself when it grows. Here it does so at each allocation. */
import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';

Object.defineProperty(globalThis, 'crossOriginIsolated', { value: false });
const { heap } = await import('../../runtime/device/wasm/heap.ts');
const { loadModel, nn, ops, setContext, setSeed, Tensor } = await import('../../index.ts');
const { convert } = await import('../../lite/converter/index.ts');
const { FASHION } = await import('../support/files.ts');

const PAGE = 2 ** 16;

/** A heap that takes itself for empty asks for all its pages again. Growing by none detaches too. */
async function assertSameWhileGrowing(work) {
  const expected = await work();
  const { memory } = heap;
  let detached = 0;
  Object.defineProperty(heap, 'size', { value: 0, configurable: true });
  memory.grow = (pages) => {
    const { buffer } = memory;
    WebAssembly.Memory.prototype.grow.call(memory, Math.max(0, pages - buffer.byteLength / PAGE));
    detached += buffer.byteLength === 0;
  };
  try {
    assert.equal(await work(), expected);
  } finally {
    delete heap.size;
    delete memory.grow;
  }
  assert.ok(detached > 5, `the memory was detached ${detached} times`);
}

const image = (shape) => ({ shape, data: Float32Array.from({ length: 784 }, (_, i) => (i % 29) / 29) });

test('models load, convert and predict, and earlier outputs stay whole', () =>
  assertSameWhileGrowing(async () => {
    const pixels = image([1, 28, 28, 1]);
    const outputs = [await (await loadModel(readFileSync(FASHION))).predict(pixels.data)];
    for (const options of [{ quantType: 'WEIGHT_QUANT' }, { quantType: 'FULL_QUANT', calibrationData: [pixels] }])
      outputs.push(await (await loadModel(await convert(FASHION, options))).predict(pixels));
    return outputs.map(([{ data }]) => [...data]);
  }));

for (const mode of ['pynative', 'graph']) {
  test(`a network trains in ${mode} mode, on a tensor that is a view into a larger buffer`, () =>
    assertSameWhileGrowing(() => {
      setContext({ mode });
      setSeed(1);
      const layers = [new nn.Conv2d(1, 4, 3), new nn.BatchNorm2d(4), new nn.Flatten(), new nn.Dense(64, 2)];
      const net = new nn.SequentialCell(layers).setTrain();
      const step = new nn.TrainOneStepCell(
        new nn.WithLossCell(net, new nn.MSELoss()),
        new nn.Adam(net.trainableParams()),
      );
      const view = image().data.subarray(3, 35);
      const x = new Tensor(view, { shape: [2, 1, 4, 4] });
      const losses = [0, 1, 2].map(() => step(x, ops.ones([2, 2])).item());
      assert.equal(x.data(), view.slice());
      return [losses, ops.nonzero(x).toArray()];
    }));
}

test.run();
