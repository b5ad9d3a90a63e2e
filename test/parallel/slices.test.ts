/** A rank's slice of a parameter. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  HeNormal,
  Initializer,
  initializer,
  Normal,
  Parameter,
  setSeed,
  TruncatedNormal,
  Uniform,
} from '../../index.ts';
import { boxOf } from '../../runtime/parallel/layout.ts';
import { cutsOf, layoutOf, WHOLE, withoutCopies } from '../../runtime/parallel/sharding/cuts.ts';

class Counting extends Initializer {
  fill(data: Float32Array): void {
    data.set(Array.from(data.keys()));
  }
}

class Doubled extends Normal {
  override fill(data: Float32Array, shape: readonly number[], random: () => number): void {
    super.fill(data, shape, random);
    data.set(data.map((x) => 2 * x));
  }
}

const SHAPE = [6, 700, 6];
const LAYOUT = { deviceMatrix: [2, 2], tensorMap: [1, -1, 0], ranks: [0, 1, 2, 3] };
const RANGES = ['0:3, :, 0:3', '0:3, :, 3:6', '3:6, :, 0:3', '3:6, :, 3:6'];

function make(init, dtype): Parameter {
  setSeed(3);
  return new Parameter(initializer(init, SHAPE, dtype));
}

test('a slice that is made by itself equals that of the whole', () => {
  const rules = [new Normal(), new TruncatedNormal(), new Uniform(), new HeNormal(), 7, new Counting(), new Doubled()];
  for (const [i, init] of rules.entries()) {
    const dtype = i % 2 ? 'float32' : 'float16';
    const whole = make(init, dtype);
    for (const [position, range] of RANGES.entries()) {
      const parameter = make(init, dtype);
      if (position === 1) parameter.initData();
      parameter.slot.keepSlice({ layout: LAYOUT, box: boxOf(LAYOUT, SHAPE, position) });
      assert.is(parameter.hasInit, position !== 1);
      assert.equal(parameter.shape, SHAPE);
      assert.equal(parameter.localSlice.data(), whole.get(range).data());
    }
  }
});

test('the parallel optimiser uses the ranks that hold copies, as far as they divide the shape', () => {
  const ranks = [0, 1, 2, 3, 4, 5, 6, 7];
  const layoutFor = (used, shape, limit = 8) => {
    const { deviceMatrix, tensorMap } = layoutOf(withoutCopies(used, shape, 8, limit), shape, ranks);
    return [deviceMatrix, tensorMap];
  };
  assert.equal(layoutFor(WHOLE, [16, 3]), [[8], [0, -1]]);
  assert.equal(layoutFor(WHOLE, [2, 4]), [
    [4, 2],
    [0, 1],
  ]);
  assert.equal(layoutFor(WHOLE, [16, 3], 2), [
    [4, 2],
    [0, -1],
  ]);
  assert.equal(layoutFor(WHOLE, [7, 13]), [[8], [-1, -1]]);
  assert.equal(layoutFor([cutsOf(1, 4)], [8, 8]), [
    [2, 4],
    [0, 1],
  ]);
});

test.run();
