/** The process that tries inputs. It notes each one's number on disk first, since any of them may end it. */
import { existsSync, ftruncateSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { deserialize, serialize } from 'node:v8';
import { SporeError } from '../../runtime/core/errors.ts';
import { guardHeap, loadWitness } from './detectors.ts';
import { damage, diceOf, mutator } from './mutate.ts';
import { findTarget } from './targets/index.ts';
import { startWatchdog } from './watchdog.ts';

const { format, seed, from, end, folder, keep, hangSeconds, mostBytes } = JSON.parse(process.argv[2]);
const target = await findTarget(format);
const path = `${folder}/input`;

guardHeap();
const checkWitness = await loadWitness();
// Seeds are built once, however often the process is started again.
const cache = `${folder}/${format}.seeds`;
if (!existsSync(cache)) writeFileSync(cache, serialize(await target.seeds()));
const seeds = deserialize(readFileSync(cache));
const mutate = mutator(
  seeds.map(({ tree }) => tree),
  target,
);

function inputFrom({ tree }, dice) {
  if (dice.chance(0.15)) return damage(target.encode(tree), dice);
  for (;;) {
    try {
      return target.encode(mutate(tree, dice));
    } catch {
      // The format cannot spell that change, such as NaN for an integer.
    }
  }
}

/** The number of the input, and how many have loaded and how many have been used to the end. */
const progress = new Int32Array(new SharedArrayBuffer(12));
const [progressFile, inputFile] = [`${folder}/progress`, path].map((name) => openSync(name, 'w'));
const report = (error) => writeSync(1, `${JSON.stringify({ number: progress[0], problem: error.stack })}\n`);

function noteProgress(number) {
  progress[0] = number;
  writeSync(progressFile, progress, 0, progress.byteLength, 0);
}

startWatchdog(progress, hangSeconds, mostBytes);
for (let number = from; number < end; number++) {
  noteProgress(number);
  const dice = diceOf(seed, number);
  const example = dice.pick(seeds);
  const bytes = inputFrom(example, dice);
  if (keep) writeFileSync(keep, bytes);
  if (target.needsFile) ftruncateSync(inputFile, writeSync(inputFile, bytes, 0, bytes.length, 0));
  try {
    await target.open(target.needsFile ? path : bytes, { example, number, dice, loaded: () => progress[1]++ });
    progress[2]++;
  } catch (error) {
    if (!(error instanceof SporeError)) report(error);
  }
  if (target.usesHeap) await checkWitness();
}
noteProgress(end);
