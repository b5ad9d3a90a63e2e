import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

let program: string | undefined;

/** The program itself, since a timeout must stop it and not just its launcher. */
export function findDeno() {
  const launcher = fileURLToPath(new URL('../../node_modules/deno/bin.cjs', import.meta.url));
  const env = { ...process.env, NO_COLOR: '1', DENO_NO_UPDATE_CHECK: '1' };
  const args = [launcher, 'eval', '--no-lock', 'console.log(Deno.execPath())'];
  program ??= execFileSync(process.execPath, args, { env, encoding: 'utf8' }).trim();
  return program;
}
