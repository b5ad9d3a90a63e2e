import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { suite } from 'uvu';

/** A path in the folder of real files that lies beside the repository. */
export const shared = (path) => fileURLToPath(new URL(`../../../shared/${path}`, import.meta.url));

/**
 * A suite that needs something from outside: a path, a list of paths, or what `isPresent` answers for.
 * Without it the suite is skipped with the reason, or fails under CI.
 */
export function suiteNeeding(name, needs, isPresent = [needs].flat().every(existsSync)) {
  const test = suite(name);
  if (isPresent) return test;
  const what = [needs].flat().find((path) => !existsSync(path)) ?? needs;
  if (process.env.CI) {
    test('has what it needs', () => {
      throw new Error(`${what} is missing`);
    });
  } else {
    console.log(`skipped "${name}": ${what} is missing`);
    test.skip(name, () => {});
  }
  return Object.assign(() => {}, { run: test.run, before() {}, after() {} });
}
