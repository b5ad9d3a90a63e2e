import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import * as assert from 'uvu/assert';
import { ascendEnvironment, GCC } from '../support/ascend/index.ts';
import { FASHION } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';
import { assertFails, path, put, sporeJson } from './cli-support.ts';
import { assertScenarios, hasEnded, SCENARIOS, until } from './sidecar-support.ts';

const test = suiteNeeding('the sidecar, on the Ascend test library', GCC);

Object.assign(process.env, { VK_ICD_FILENAMES: path('no-driver.json'), ASCEND_HOME_PATH: path('no-cann') });

test('an absent device is an error that says what is missing', () => {
  const [cpu, gpu, ascend] = sporeJson('devices').devices;
  assert.equal([cpu.isAvailable, gpu.isAvailable, ascend.isAvailable], [true, false, false]);
  assert.match(gpu.reason, /no GPU device is available: WebGPU finds no adapter/);
  assertFails(['run', FASHION, '--device', 'ascend'], 1, /no Ascend device is available: .*libascendcl/s);
});

test('models and training run there, and recover from its death', () =>
  assertScenarios(
    [process.execPath],
    'ascend',
    [
      'the CPU starts no process',
      'a model survives the death and the silence of its sidecar',
      'auto finishes a failed call on the CPU',
      'training keeps its state on the device, and says when that is lost',
      'in pynative mode only jit uses the device, control flow included',
    ],
    ascendEnvironment(),
  ));

test('it ends with a parent that is killed, even while its driver is stuck', async () => {
  const log = put('acl.log', '');
  const env = { ...process.env, ...ascendEnvironment(), ACL_TEST_LOG: log, ACL_TEST_STALL: path('stall') };
  const parent = spawn(process.execPath, [SCENARIOS, 'ascend', 'wait for a driver that is stuck'], { env });
  const stuck = () => /^stall (\d+)/m.exec(readFileSync(log, 'utf8'))?.[1];
  await until(stuck, 'the stall').finally(() => parent.kill('SIGKILL'));
  await until(() => hasEnded(stuck()), 'the end of the sidecar');
});

test("benchmark takes Lite's spelling, and says where the nodes ran", () => {
  Object.assign(process.env, ascendEnvironment());
  const { device, placement } = sporeJson('benchmark', FASHION, '--device=Ascend', '--loopCount=1', '--simd=auto');
  assert.equal([...new Set([device, ...placement.map((node) => node.device)])], ['ascend']);
});

test.run();
