/** The built package on both software GPUs, and on the Ascend test library. */
import { spawnSync } from 'node:child_process';
import * as assert from 'uvu/assert';
import { spore, sporeJson } from '../outside/cli-support.ts';
import { assertScenarios } from '../outside/sidecar-support.ts';
import { ascendEnvironment, GCC } from '../support/ascend/index.ts';
import { CASES, corpusCases } from '../support/corpus.ts';
import { findDeno } from '../support/deno.ts';
import { FASHION, inRepository } from '../support/files.ts';
import { gpuSuite, LLVMPIPE } from '../support/gpu.ts';

const test = gpuSuite('devices', GCC, CASES, LLVMPIPE);

/** SwiftShader takes long to compile a shader, so on Dawn CI samples each group. Set this to Infinity for the whole table. */
const GPU_SAMPLE = Number(process.env.SPORE_TEST_SAMPLE ?? 2);

const TRAINING = 'training keeps its state on the device, and says when that is lost';

const sporeOnDeno = (...args) =>
  spawnSync(findDeno(), ['run', '-A', '--no-lock', inRepository('dist/bin/spore.js'), ...args], {
    env: { ...process.env, VK_ICD_FILENAMES: LLVMPIPE },
    encoding: 'utf8',
  });

function assertTablePasses(device, flags, kernels, run = spore) {
  const { stdout, stderr, status } = run('devices', '--check', '--device', device, '--json', ...flags);
  const { checks } = JSON.parse(stdout).devices[1];
  assert.equal(
    checks?.flatMap(({ failures }) => failures),
    [],
    stderr,
  );
  assert.is(status, 0, stderr);
  const ran = new Set(checks.flatMap((group) => group.kernels));
  assert.equal(
    kernels.filter((kernel) => !ran.has(kernel)),
    [],
  );
}

const COMMON = ['matmul', 'conv', 'pool', 'softmax', 'layerNorm', 'reduce', 'activation', 'transpose', 'concat'];

const ON_GPU = [...COMMON, 'attention', 'chain', 'gather', 'convFilterGrad', 'poolGrad'];

test("the whole operator table passes on Deno's GPU", () => assertTablePasses('gpu', [], ON_GPU, sporeOnDeno));

test("the operator table passes on Dawn's", () => {
  const flags = GPU_SAMPLE < Infinity ? ['--sample', `${GPU_SAMPLE}`] : [];
  assertTablePasses('gpu', flags, ON_GPU);
});

test('the corpus gives its answers on the GPU, on Node and on Deno', () => {
  const script = inRepository('test/slow/gpu-corpus.ts');
  for (const [program, flags, variables] of [
    [process.execPath, process.execArgv, {}],
    [findDeno(), ['run', '-A', '--no-lock'], { VK_ICD_FILENAMES: LLVMPIPE }],
  ]) {
    const options = { env: { ...process.env, ...variables }, encoding: 'utf8', timeout: 500_000 };
    const { status, stdout, stderr } = spawnSync(program, [...flags, script], options);
    assert.is(status, 0, stderr);
    const leftToCpu = JSON.parse(stdout);
    assert.is(Object.keys(leftToCpu).length, corpusCases().length);
    // WebGPU has no arithmetic on doubles.
    const ofSingles = corpusCases().filter(({ outputs }) => outputs[0].dtype !== 'float64');
    for (const { name } of ofSingles) assert.equal(leftToCpu[name], [], name);
  }
});

test("Dawn's sidecar runs models and training, and recovers from its death", () =>
  assertScenarios([process.execPath], 'gpu', [
    'auto passes over a software GPU',
    'a model survives the death and the silence of its sidecar',
    TRAINING,
    'forgotten parameters leave the device, and live ones keep their values',
  ]));

test('Deno trains on its own WebGPU', () =>
  assertScenarios([findDeno(), 'run', '-A', '--no-lock'], 'gpu', [TRAINING], { VK_ICD_FILENAMES: LLVMPIPE }));

test('bench times the GPU beside the CPU, and labels a software one', () => {
  const flags = ['--device', 'gpu', '--no-peers', '--seconds', '0.01', '--simd', 'auto'];
  const { stdout, stderr } = spore('bench', 'matmul:8x8x8', ...flags);
  assert.match(stdout, /on SwiftShader.*software: its speed says nothing.*spore-cpu/s, stderr);
  const [gpu, cpu] = sporeJson('bench', 'models', FASHION, ...flags).rows[0].results;
  assert.match(gpu.variant, /software/);
  assert.ok(gpu.best > 0 && cpu.engine === 'spore-cpu' && cpu.difference < 1e-4);
});

test('the operator table passes on Ascend', () => {
  Object.assign(process.env, ascendEnvironment());
  assertTablePasses('ascend', [], COMMON);
});

test.run();
