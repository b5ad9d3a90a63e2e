import * as assert from 'uvu/assert';
import { formatType, fromNumbers } from '../../runtime/core/ndarray.ts';
import { assertClose } from './compare.ts';
import { askPython } from './python.ts';

/** The results of each expression over its arrays a, b, c..., or its error as text, from one process of PyTorch. */
export function evaluateInTorch(cases) {
  const questions = cases.map(({ expression, inputs }) => ({
    expression,
    inputs: inputs.map(({ dtype, shape, data }) => ({ dtype, shape, data: Array.from(data, String) })),
  }));
  return askPython(new URL('expressions.py', import.meta.url), questions).map((arrays) =>
    typeof arrays === 'string'
      ? arrays
      : arrays.map(({ dtype, shape, data }) => fromNumbers(data.map(Number), dtype, shape)),
  );
}

export function assertSameResults(outputs, expected, label) {
  assert.ok(Array.isArray(expected), `PyTorch answers ${expected}`);
  assert.equal(outputs.map(formatType), expected.map(formatType), `${label}: types`);
  for (const [i, output] of outputs.entries()) assertClose(output, expected[i], 2e-5, `${label}, output ${i}`);
}
