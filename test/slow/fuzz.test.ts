import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { describeFailures, fuzz } from '../fuzz/harness.ts';
import { FORMATS } from '../fuzz/targets/index.ts';
import { scratchFolder } from '../support/files.ts';

const SEED = 11;
/** With 1,500 for each other format, these take a minute in all. */
const RUNS = {
  ...{ ms: 4000, mindir: 4000, onnx: 4000, tfrecord: 1000, gpt: 1000, mass: 1000 },
  ...{ train: 300, encrypted: 400, external: 400, server: 500, worker: 300, image: 500, csv: 500 },
};

// Memory that glibc keeps for later would count as a runaway allocation.
delete process.env.GLIBC_TUNABLES;

test('each detector fires, and the run goes on after it', () => {
  const { ran, failures } = fuzz('faulty', { runs: 8, hangSeconds: 1 });
  failures.push(...fuzz('faulty', { from: 8, runs: 1, hangSeconds: 60 }).failures);
  // The bundler may number the names in a stack trace.
  const expected = {
    2: /^TypeError/,
    3: /wrote to byte 0 of a guard.*plan\d*\.run/s,
    4: /wrote to byte 0 of a guard.*heap\d*\.free/s,
    5: /loaded earlier now answers 3,16/,
    6: /ended without an answer|unsettled/,
    7: /^hang/,
    8: /^runaway allocation/,
  };
  assert.is(ran, 1);
  assert.equal(failures.map(({ number }) => number).join(), Object.keys(expected).join());
  for (const { number, problem } of failures) assert.match(problem, expected[number]);
});

test('an input depends on its seed and number alone', () => {
  const keep = scratchFolder().path('last');
  const lastInput = (options) => {
    fuzz('npz', { ...options, keep });
    return readFileSync(keep, 'hex');
  };
  const [late, alone, other] = [{ runs: 20 }, { from: 19, runs: 1 }, { from: 19, runs: 1, seed: 2 }].map(lastInput);
  assert.is(alone, late);
  assert.is.not(alone, other);
});

for (const format of FORMATS) {
  test(`damaged ${format} files give a result or one of our errors`, () => {
    const runs = RUNS[format] ?? 1500;
    const { ran, failures } = fuzz(format, { runs, seed: SEED });
    assert.not(failures.length, describeFailures(format, SEED, failures));
    assert.ok(ran > 0.05 * runs && ran < 0.95 * runs, `${ran} of ${runs} ran: the changes are too harsh or too mild`);
  });
}

test.run();
