import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { LIBRARY } from '../../runtime/device/wasm/custom/library.ts';

test("pow has the special cases of the C standard, and not JavaScript's", () => {
  for (const pow of [LIBRARY.pow, LIBRARY.powf]) {
    assert.equal([pow(1, Number.NaN), pow(1, Infinity), pow(-1, -Infinity), pow(-2, 3)], [1, 1, 1, -8]);
    assert.ok(Number.isNaN(pow(-1, Number.NaN)));
  }
});

test.run();
