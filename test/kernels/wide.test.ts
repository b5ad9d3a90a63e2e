import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadModel } from '../../index.ts';
import { isDeno } from '../../runtime/core/host.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { randomArray } from '../support/arrays.ts';
import { MUST_BE_WIDE } from '../support/builds.ts';
import { assertClose } from '../support/compare.ts';
import { FASHION } from '../support/files.ts';

const hasThePass = !isDeno && Number.parseInt(process.versions.node, 10) >= 22 && process.arch === 'x64';

test('wide is in use or says why not, and the answers stay the same', async () => {
  const [plain, wide] = [await loadModel(FASHION, { simd: 'baseline' }), await loadModel(FASHION, { simd: 'wide' })];
  const outcome = `${wide.simd}: ${wide.reasons.simd}`;
  if (MUST_BE_WIDE) assert.is(outcome, 'wide: as asked, and faster here');
  else if (hasThePass) assert.match(outcome, /^wide: as asked|^fma: wide is not faster here/, outcome);
  else assert.is(outcome, 'fma: wide needs Node 22.13 or later on x64');
  const image = randomArray([1, 1, 28, 28]);
  assertClose((await wide.predict(image))[0], (await plain.predict(image))[0], 1e-4);
});

test('auto never takes wide', async () => {
  assert.is((await loadModel(FASHION)).simd, 'fma');
});

if (MUST_BE_WIDE) {
  test('wide is given up if it computes wrongly', async () => {
    const { prepare } = WasmDevice.prototype;
    WasmDevice.prototype.prepare = function (graph) {
      const plan = prepare.call(this, graph);
      const run = () => plan.run([]).map(({ data }) => ({ data: data.with(-1, data.at(-1) + 0.01) }));
      return this.build === 'wide' ? { run, dispose: () => plan.dispose() } : plan;
    };
    try {
      // A second copy of the module has no verdict yet.
      const { enableWide } = await import('../../runtime/device/wasm/wide.ts?again');
      assert.is(enableWide(), 'wide gives wrong results on this engine');
    } finally {
      WasmDevice.prototype.prepare = prepare;
    }
  });
}

test.run();
