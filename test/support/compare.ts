import * as assert from 'uvu/assert';

/** Same shape, and no error above `tolerance` times the largest finite expected magnitude. NaN and ±∞ must match. */
export function assertClose(actual, expected, tolerance = 1e-5, label = 'result') {
  const isScalar = ({ shape }) => shape.length <= 1 && (shape[0] ?? 1) === 1;
  if (!isScalar(actual) || !isScalar(expected)) assert.equal([...actual.shape], [...expected.shape], `${label}: shape`);
  let largest = 0;
  for (let i = 0; i < expected.data.length; i++) {
    const magnitude = Math.abs(Number(expected.data[i]));
    if (magnitude > largest && magnitude < Infinity) largest = magnitude;
  }
  for (let i = 0; i < expected.data.length; i++) {
    const [got, wanted] = [Number(actual.data[i]), Number(expected.data[i])];
    if (Math.abs(got - wanted) <= tolerance * largest || Object.is(got, wanted)) continue;
    assert.unreachable(`${label}: element ${i} is ${got}, not ${wanted} (tolerance ${tolerance} of ${largest})`);
  }
}

/** Checks a model's outputs against a case of the corpus. */
export function assertAnswers(outputs, { name, outputs: expected, tolerances }) {
  assert.is(outputs.length, expected.length, `${name}: number of outputs`);
  for (const [i, output] of outputs.entries()) assertClose(output, expected[i], tolerances[i], `${name} output ${i}`);
}

/** The error that `code` throws or rejects with. It must be one of ours, with a message that matches. */
export async function assertRefuses(code, pattern) {
  const error = await (async () => code())().then(
    () => assert.unreachable(`expected a refusal matching ${pattern}`),
    (thrown) => thrown,
  );
  assert.type(error.code, 'string', `not a SporeError: ${error.stack}`);
  assert.match(error.message, pattern);
  return error;
}
