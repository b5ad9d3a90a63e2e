import { execFileSync } from 'node:child_process';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadNpy, saveNpy } from '../../index.ts';
import { DTYPES } from '../../runtime/core/dtype.ts';
import { DYNAMIC } from '../../runtime/core/shape.ts';
import { close, invoke } from '../../runtime/tensor/closure.ts';
import { replayForward } from '../../runtime/tensor/jit.ts';
import { computeAll, Tensor } from '../../runtime/tensor/tensor.ts';
import { tensorsIn } from '../../runtime/tensor/tree.ts';
import { CASES } from '../operators/cases/index.ts';
import { SAMPLED_CASES } from '../operators/sampled.ts';
import { assertSameResults, evaluateInTorch } from '../support/expressions.ts';
import { scratchFolder } from '../support/files.ts';
import { torchSuite } from '../support/python.ts';

const arraysIn = (tree) => tensorsIn(tree).map((tensor) => tensor.array());

/** Traces as an export does, where the first axis of the first input is a batch of unknown size. */
function withDynamicBatch(run, inputs) {
  const types = inputs.map(({ dtype, shape }, i) => ({ dtype, shape: i ? shape : shape.with(0, DYNAMIC) }));
  const closure = close((args) => tensorsIn(run(...args.map(Tensor.holding))).map((result) => result.operand), types);
  const operands = () => inputs.map((input) => input.operand);
  return computeAll(() => invoke(closure, operands(), (values) => replayForward(closure.graph, values)));
}

const operators = torchSuite('ops against PyTorch');

const { path } = scratchFolder();
const NUMPY_DTYPES = DTYPES.filter((dtype) => dtype !== 'bfloat16');
const sampleOf = (dtype) => new Tensor([0, 1, 2, 3, 4, 5], { dtype, shape: [2, 3] });

/** NumPy saves each of our files again, transposed and so in column-major order. */
const RESAVING = {
  expression: `[np.save(f + "-t", np.load(f + ".npy").T) or 0 for f in ${JSON.stringify(NUMPY_DTYPES.map(path))}]`,
  inputs: [],
};
const COMPARED = [...CASES, ...SAMPLED_CASES];

let answers = [];
operators.before(async () => {
  for (const dtype of NUMPY_DTYPES) await saveNpy(path(dtype), sampleOf(dtype));
  answers = evaluateInTorch(
    [...COMPARED, RESAVING].map(({ expression, inputs }) => ({ expression, inputs: arraysIn(inputs) })),
  );
});

operators('NumPy reads and writes the .npy file of each dtype', async () => {
  for (const dtype of NUMPY_DTYPES)
    assert.equal((await loadNpy(path(`${dtype}-t.npy`))).array(), sampleOf(dtype).T.array());
});

for (const [index, { run, expression, inputs, needsSizes }] of COMPARED.entries()) {
  operators(expression, () => {
    assertSameResults(arraysIn(run(...inputs)), answers[index], 'eagerly');
    if (!needsSizes) assertSameResults(arraysIn(withDynamicBatch(run, inputs)), answers[index], 'with a dynamic batch');
  });
}

operators.run();

test('operators and Tensor import each other, whichever comes first', () => {
  for (const first of ['ops/arithmetic', 'ops/operands', 'sparse', 'row-tensor']) {
    const url = (name) => JSON.stringify(new URL(`../../runtime/tensor/${name}.ts`, import.meta.url));
    const script = `import ${url(first)}; import { Tensor } from ${url('tensor')}; console.log(new Tensor(2).add(1).item());`;
    const output = execFileSync(process.execPath, [...process.execArgv, '--input-type=module', '-e', script]);
    assert.is(String(output).trim(), '3', first);
  }
});

test.run();
