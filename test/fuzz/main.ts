/** `npm run fuzz -- [format...] [--runs N] [--seed S] [--from NUMBER] [--keep FILE]` */
import { parseArgs } from 'node:util';
import { checkCount, checkOneOf } from '../../runtime/core/options.ts';
import { describeFailures, fuzz } from './harness.ts';
import { FORMATS } from './targets/index.ts';

const text = { type: 'string' };
const options = { runs: text, seed: text, from: text, keep: text };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const [runs, seed, from] = Object.entries({ runs: 1000, seed: 1, from: 0 }).map(([name, usual]) =>
  checkCount(`--${name}`, Number(values[name] ?? usual), 0, 2 ** 30),
);
for (const format of positionals) checkOneOf('the format', format, FORMATS);

for (const format of positionals.length ? positionals : FORMATS) {
  const { loaded, ran, failures } = fuzz(format, { runs, seed, from, keep: values.keep });
  console.log(`${format}: ${runs} inputs, ${loaded} loaded, ${ran} ran, ${failures.length} failed`);
  process.stdout.write(describeFailures(format, seed, failures));
  if (failures.length) process.exitCode = 1;
}
