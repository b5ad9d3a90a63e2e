import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { assertGradients } from '../tensor/support.ts';
import { CASES, SEEDED_CASES } from './cases/index.ts';
import { DISTRIBUTIONS } from './distributions.ts';
import { callsOf, ops } from './watched.ts';

/** They take floats and give floats, but by design pass no gradient. */
const WITHOUT_GRADIENT = 'assign assignAdd assignSub randLike randnLike scatterAdd scatterUpdate stopGradient'.split(
  ' ',
);

const ALL = [...CASES, ...SEEDED_CASES];
const DIFFERENTIABLE = ALL.filter(({ isFlat, inputs }) => !isFlat && inputs.some(({ dtype }) => dtype === 'float32'));

for (const { run, expression, inputs } of DIFFERENTIABLE) {
  test(`the gradient of ${expression}`, () => assertGradients(run, inputs, expression));
}

test('every operator has a case, and one for its gradient if it makes floats from floats', () => {
  const checked = callsOf(DIFFERENTIABLE);
  const others = callsOf([...ALL.filter((each) => !DIFFERENTIABLE.includes(each)), ...DISTRIBUTIONS]);
  const absentFrom = (calls) => Object.keys(ops).filter((name) => !calls.some((call) => call.name === name));
  // It computes nothing, and is tested in test/debugging/.
  assert.equal(absentFrom([...checked, ...others]), ['print']);
  const mapsFloats = (name) => others.some((call) => call.name === name && call.mapsFloats);
  assert.equal(absentFrom(checked).filter(mapsFloats), WITHOUT_GRADIENT);
});

test.run();
