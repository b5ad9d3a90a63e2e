import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import * as assert from 'uvu/assert';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { readMindIR } from '../../runtime/formats/mindir/read.ts';
import { writeMindIR } from '../../runtime/formats/mindir/write.ts';
import { OPERATOR_CASES } from '../mindir/cases/index.ts';
import { buildModel, rewritten, runBothWays, runModel } from '../mindir/support.ts';
import { assertSameResults, evaluateInTorch } from '../support/expressions.ts';
import { FASHION } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';
import { torchSuite } from '../support/python.ts';
import { runGraph } from '../support/run.ts';

const operators = torchSuite("MindIR's operators against PyTorch");

let answers = [];
operators.before(() => {
  answers = evaluateInTorch(OPERATOR_CASES);
});

for (const [index, { name, expression, inputs, describe }] of OPERATOR_CASES.entries()) {
  operators(`${name} is ${expression}`, async () => {
    const check = (outputs, label) => assertSameResults(outputs, answers[index], label);
    const [direct, written] = await runBothWays(buildModel(describe((type) => type)), inputs);
    check(direct, 'as it is');
    check(written, 'written again');
    const unranked = buildModel(
      describe(({ dtype }) => ({ dtype, shape: [-2] })),
      { old: true },
    );
    check(await runModel(unranked, inputs), 'in the old encoding, with unknown ranks');

    const dynamic = await readMindIR(
      buildModel(describe(({ dtype, shape }) => ({ dtype, shape: shape.map(() => -1) }))),
    );
    const copy = await rewritten(dynamic).catch((error) =>
      assert.match(error.message, /op\d+": (\w+: )?writing it .* at run time/),
    );
    check(await runGraph((copy ?? dynamic).graph, inputs), 'with unknown sizes');
  });
}

operators.run();

const encoding = suiteNeeding("The MindIR writer's bytes", 'protoc', spawnSync('protoc', ['--version']).status === 0);

encoding('protoc finds the fields that the loader reads', async () => {
  const network = await readMindIR(readFileSync(FASHION));
  const input = writeMindIR(network, cpuEvaluate);
  const text = execFileSync('protoc', ['--decode_raw'], { input, encoding: 'utf8' }).replace(/\s+/g, ' ');
  assert.match(text, /^1: "0\.1\.1" 2: "MindSpore" 5: "2\.2\.0" 7 \{/);
  assert.match(text, / 10: 1 12 \{.* 13: 1 $/);
  assert.match(text, /5 \{ 1: "main:image" 2 \{ 1: 1 1: 1 1: 28 1: 28 2: 1 \} \}/, 'the input');
  assert.match(text, /3 \{ 1: 8 1: 1 1: 3 1: 3 2: 1 7: "main:(weight\d+)" 9: ".*?" 13: "\1" \}/, 'a parameter');
  assert.match(
    text,
    /4: "REF::Conv2D:\d+" 5 \{ 1: "shape" 12 \{ 1: 1 1: 8 1: 28 1: 28 2: 1 \} 16: 19 \} 7: "Default\//,
    'a node',
  );
  assert.match(text, /3 \{ 1: "kernel_size" 16: 20 17 \{ 10: 3 16: 7 \} 17 \{ 10: 3 16: 7 \} \}/, 'a tuple');
  assert.match(text, /3 \{ 1: "transpose_a" 3: 0 16: 9 \}/, 'a false flag, which must be present');
  assert.match(text, /4: "Constant" 5 \{ 1: "value" 16: 23 \}/, 'the monad');
});

encoding.run();
