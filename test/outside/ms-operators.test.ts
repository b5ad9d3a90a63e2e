import * as assert from 'uvu/assert';
import { IMPORTERS } from '../../lite/ms/operators/index.ts';
import { dynamicNode, oneNode, runMs } from '../ms/build.ts';
import { assertClose } from '../support/compare.ts';
import { askPython, torchSuite } from '../support/python.ts';
import { LAYER_CASES } from './ms/layer-cases.ts';
import { TENSOR_CASES } from './ms/tensor-cases.ts';

const MS_CASES = [...TENSOR_CASES, ...LAYER_CASES];
const test = torchSuite("Lite's primitives against PyTorch");
let answers = [];

test.before(() => {
  const plain = (array) => ({ ...array, data: Array.from(array.data, String) });
  const questions = MS_CASES.map(([, , operands, expression]) => [expression, operands.map(plain)]);
  answers = askPython(new URL('ms/reference.py', import.meta.url), questions);
});

for (const [index, [type, fields, operands, expression]] of MS_CASES.entries()) {
  test(`${type} gives ${expression}`, async () => {
    const expected = answers[index];
    const runs = {
      static: await runMs(oneNode(type, fields, operands, expected.length), operands.slice(0, 1)),
      dynamic: await runMs(dynamicNode(type, fields, operands, expected.length), operands),
    };
    for (const [kind, results] of Object.entries(runs)) {
      for (const [i, { dtype, shape }] of expected.entries()) {
        assert.equal([results[i].dtype, [...results[i].shape]], [dtype, shape], `${kind} output ${i}`);
        assertClose(results[i], expected[i], 2e-5, `${kind} output ${i}`);
      }
    }
  });
}

test('every importer has a case', () => {
  // Custom needs a compiler, and has its cases in c-kernels.test.ts.
  assert.equal([...new Set(MS_CASES.map(([type]) => type)), 'Custom'].sort(), Object.keys(IMPORTERS).sort());
});

test.run();
