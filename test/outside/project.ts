import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync } from 'node:fs';
import * as assert from 'uvu/assert';
import { inRepository, scratchFolder } from '../support/files.ts';

/** A user's shell has none of the settings that `npm test` hands down. */
export const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_(local_prefix|onnx))/.test(name)),
);

/** A new project, with the package installed and the example beside it. */
export function install(...installed) {
  const project = scratchFolder();
  project.put('package.json', '{ "type": "module" }');
  cpSync(inRepository('examples/fashion'), project.folder, { recursive: true });
  function run(program, ...args) {
    const result = spawnSync(program, args, {
      cwd: project.folder,
      env,
      encoding: 'utf8',
      timeout: program === 'npm' ? 500_000 : 60_000,
    });
    assert.is(result.status, 0, `${program} ${args.join(' ')}: ${result.error ?? ''}${result.stdout}${result.stderr}`);
    return result.stdout + result.stderr;
  }
  run('npm', 'install', '--prefer-offline', '--no-audit', ...installed);
  return { ...project, run };
}

export function assertCommandsWork({ path, run }) {
  const [spore, converter] = ['spore', 'converter_lite'].map((name) => path(`node_modules/.bin/${name}`));
  assert.match(run(spore, 'convert', 'fashion.mindir', '-o', 'a.ms'), 'CONVERT RESULT SUCCESS:0');
  assert.match(run(converter, '--fmk=MINDIR', '--modelFile=fashion.mindir', '--outputFile=b'), 'SUCCESS:0');
  assert.equal(readFileSync(path('b.ms')), readFileSync(path('a.ms')));
  assert.match(run(spore, 'run', 'a.ms', 'images/trouser.png', '--labels', 'labels.txt', '--top-k', '1'), /Trouser/);
  run(spore, 'bundle', 'a.ms');
  const script =
    "import { predict } from './a.js'; console.log((await predict(new Float32Array(784)))[0].shape.join())";
  assert.is(run(process.execPath, '--input-type=module', '--eval', script), '1,10\n');
}
