import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';

const CACHE = new URL('../../node_modules/.cache/spore-tests/', import.meta.url);

const OPTIONS = {
  loader: 'ts',
  target: 'es2022',
  sourcemap: 'inline',
  sourcesContent: false,
  tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
};

/** The JavaScript of a TypeScript file, kept between runs. */
export async function compile(path) {
  const text = readFileSync(path, 'utf8');
  const options = { ...OPTIONS, sourcefile: basename(path) };
  const cached = new URL(createHash('sha1').update(JSON.stringify(options)).update(text).digest('hex'), CACHE);
  if (existsSync(cached)) return readFileSync(cached, 'utf8');
  const { code } = await (await import('esbuild')).transform(text, options);
  // Other processes may be compiling the same file.
  const draft = new URL(`${cached}.${process.pid}`);
  mkdirSync(CACHE, { recursive: true });
  writeFileSync(draft, code);
  renameSync(draft, cached);
  return code;
}
