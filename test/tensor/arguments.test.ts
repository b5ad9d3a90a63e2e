import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { ops, SporeError } from '../../index.ts';

const x = ops.ones([2, 2]);

test('an operator that lacks a required argument throws a SporeError', () => {
  const strays = [];
  for (const [name, operator] of Object.entries(ops)) {
    // Both take anything.
    if (name === 'print' || name === 'stopGradient') continue;
    for (let count = 0; count < Math.min(operator.length, 3); count++) {
      try {
        operator(...new Array(count).fill(x));
        strays.push(`${name} of ${count} gave a result`);
      } catch (error) {
        if (!(error instanceof SporeError)) strays.push(`${name} of ${count}: ${error}`);
      }
    }
  }
  assert.equal(strays, []);
});

test.run();
