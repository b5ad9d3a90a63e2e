import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readOnnx } from '../../runtime/formats/onnx/read.ts';
import { modelOf } from '../onnx/build.ts';
import { difference } from '../onnx/testdata.ts';
import { runGraph } from '../support/run.ts';
import { CASES } from './onnx-cases.ts';
import { runInOnnxRuntime } from './onnxruntime.ts';

for (const operator of new Set(CASES.map((example) => example.operator))) {
  test(`${operator} agrees with ONNX Runtime, with static and with dynamic sizes`, async () => {
    const problems = [];
    for (const example of CASES.filter((other) => other.operator === operator)) {
      const inputs = example.inputs.filter((input) => input?.isFed);
      const [answers] = await runInOnnxRuntime(modelOf(example, false), inputs);
      for (const dynamic of [false, true]) {
        const outputs = await runGraph((await readOnnx(modelOf(example, dynamic))).graph, inputs);
        const problem = answers.map((answer, i) => difference(outputs[i], answer, { atol: 1e-5 })).find(Boolean);
        if (problem) problems.push(`opset ${example.opset}, ${JSON.stringify(example.attributes)}: ${problem}`);
      }
    }
    assert.equal(problems, []);
  });
}

test.run();
