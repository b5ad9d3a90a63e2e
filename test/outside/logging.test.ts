import { spawnSync } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inRepository, scratchFolder } from '../support/files.ts';

const { folder, put } = scratchFolder();

/** Resuming from nothing is news, and a parameter that a checkpoint lacks is a warning. */
const script = put(
  'logs.mjs',
  `import { dataset, loadParamIntoNet, Model, ModelCheckpoint, nn } from '${pathToFileURL(inRepository('dist/index.js'))}';
  const net = new nn.Dense(1, 1);
  loadParamIntoNet(net, {});
  const data = new dataset.GeneratorDataset([[Float32Array.of(1), Float32Array.of(2)]], { columnNames: ['x', 'y'] });
  const model = new Model(net, { lossFn: new nn.MSELoss(), optimizer: new nn.SGD(net.trainableParams()) });
  await model.train(1, data.batch(1), { callbacks: [new ModelCheckpoint()], resume: true });`,
);

test('GLOG_v is the lowest level that is logged', () => {
  const levels = ['1', undefined, '3'].map((GLOG_v) => {
    const { status, stderr } = spawnSync(process.execPath, [script], {
      cwd: folder,
      env: { ...process.env, GLOG_v },
      encoding: 'utf8',
    });
    assert.is(status, 0, stderr);
    return [...new Set(stderr.match(/(?<=^\[)[A-Z]+/gm))].sort();
  });
  assert.equal(levels, [['INFO', 'WARNING'], ['WARNING'], []]);
});

test.run();
