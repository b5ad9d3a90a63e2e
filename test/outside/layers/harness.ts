/** Compares cells with PyTorch: outputs, gradients by inputs and parameters, and running statistics. */

import * as assert from 'uvu/assert';
import { loadNpz, saveNpz, Tensor, valueAndGrad } from '../../../index.ts';
import { tensorsIn } from '../../../runtime/tensor/tree.ts';
import { assertClose } from '../../support/compare.ts';
import { scratchFolder } from '../../support/files.ts';
import { runPython } from '../../support/python.ts';
import { inMode, MODES, randomTensor } from '../../tensor/support.ts';

const SPELLINGS = [
  [/(gamma|embedding_table|\bw)$/, 'weight'],
  [/beta$/, 'bias'],
  [/moving_mean$/, 'running_mean'],
  [/moving_variance$/, 'running_var'],
  [/dense(\d)/, 'linear$1'],
];

const respelt = (name, spellings) => spellings.reduce((text, [ours, theirs]) => text.replace(ours, theirs), name);
const isFloat = ({ dtype }) => dtype.includes('float');

/** Zeros and ones would hide a parameter that is left out, and copied layers one that is used twice. */
export function scramble(cell) {
  for (const [seed, parameter] of cell.getParameters().entries()) {
    const isScale = /(gamma|variance)$/.test(parameter.name);
    const reach = Math.sqrt(parameter.ndim > 1 ? (3 * parameter.shape[0]) / parameter.size : 0.1);
    parameter.setData(randomTensor(parameter.shape, { seed, low: +isScale - reach, high: +isScale + reach }));
  }
  return cell;
}

async function askTorch(cases) {
  const { path } = scratchFolder();
  const arrays = {};
  const questions = cases.map(({ cell, inputs, module, call, spellings = [] }, index) => {
    const parameters = scramble(cell).getParameters();
    const names = parameters.map(({ name }) => respelt(name, [...spellings, ...SPELLINGS]));
    for (const [i, name] of names.entries()) arrays[`${index}/state/${name}`] = parameters[i];
    for (const [i, input] of tensorsIn(inputs).entries()) arrays[`${index}/input/${i}`] = input;
    return { module, call, names, training: cell.training, inputs: tensorsIn(inputs).length };
  });
  await saveNpz(path('in.npz'), arrays);
  runPython(new URL('reference.py', import.meta.url), [path('in.npz'), path('out.npz')], questions);
  const results = Object.entries(await loadNpz(path('out.npz')));
  return cases.map((_, index) => results.flatMap(([name, result]) => (name.startsWith(`${index}/`) ? result : [])));
}

function weighed(y) {
  const weights = Float32Array.from({ length: y.size }, (_, i) => Math.cos(i));
  return y.mul(new Tensor(weights, { shape: y.shape })).sum();
}

/** In the order of reference.py's answer. */
function resultsOf({ cell, inputs, run = cell }) {
  const [given, weights] = [tensorsIn(inputs), cell.trainableParams()];
  const gradPosition = given.flatMap((x, i) => (isFloat(x) ? i : []));
  if (!gradPosition.length && !weights.length) return tensorsIn(run(...inputs));
  const total = (...args) => {
    const outputs = tensorsIn(run(...args));
    const terms = outputs.filter(isFloat).map(weighed);
    return [terms.reduce((sum, term) => sum.add(term)), ...outputs];
  };
  const [[, ...outputs], gradients] = valueAndGrad(total, { gradPosition, weights, hasAux: true })(...inputs);
  return [...outputs, ...tensorsIn(gradients), ...cell.untrainableParams()];
}

/**
 * A case has a `cell` and its `inputs`, and perhaps `run` to call it with. In Python, `module` is built as `m` with the
 * cell's parameters, and `call` is an expression over it and the inputs a, b, c...
 */
export function compareWithTorch(test, cases, tolerance) {
  let answers = [];
  test.before(async () => {
    answers = await askTorch(cases);
  });
  for (const [index, each] of cases.entries()) {
    for (const mode of MODES) {
      test(`${each.cell.constructor.name} is ${[each.module, each.call].filter(Boolean).join(': ')} in ${mode} mode`, () => {
        scramble(each.cell);
        const results = inMode(mode, () => resultsOf(each));
        assert.is(results.length, answers[index].length, 'the number of results');
        for (const [i, result] of results.entries()) {
          const expected = answers[index][i].array();
          // The weights of one axis have a height of 1 here.
          const isLine = /1d/.test(each.module) && result.ndim === 4;
          const shape = isLine ? result.shape.toSpliced(2, 1) : result.shape;
          assertClose({ data: result.data(), shape }, expected, each.tolerance ?? tolerance, `result ${i}`);
        }
      });
    }
  }
}
