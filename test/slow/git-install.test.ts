/** npm installs every development tool and builds the package for this. It takes the last commit, not the work tree. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { assertCommandsWork, install } from '../outside/project.ts';
import { inRepository, scratchFolder } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';

const KERNEL_CACHE = 'node_modules/.cache/spore-kernels';

const test = suiteNeeding('a git URL', inRepository('.git'));

/** The build that came before the tests has compiled the kernels, and they are found by the hash of their sources. */
function cloneWithKernels() {
  const { folder, path } = scratchFolder();
  const git = (...args) => execFileSync('git', args, { cwd: folder, stdio: 'pipe' });
  git('clone', inRepository(''), '.');
  if (existsSync(inRepository(KERNEL_CACHE))) {
    cpSync(inRepository(KERNEL_CACHE), path(KERNEL_CACHE), { recursive: true });
    git('add', '--force', KERNEL_CACHE);
    git('-c', 'user.name=test', '-c', 'user.email=test@localhost', 'commit', '--no-gpg-sign', '-m', 'Add the kernels');
  }
  return folder;
}

test('installs, and its commands work', () => assertCommandsWork(install(`git+${pathToFileURL(cloneWithKernels())}`)));

test.run();
