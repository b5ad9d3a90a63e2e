/** The process that tries inputs. It notes each one's number on disk first, since any of them may end it. */
import { existsSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { deserialize, serialize } from 'node:v8';
import { SporeError } from '../../runtime/core/errors.ts';
import { guardHeap, loadWitness } from './detectors.ts';
import { damage, diceOf, mutator } from './mutate.ts';
import { findTarget } from './targets/index.ts';
import { startWatchdog } from './watchdog.ts';

const { format, seed, from, end, folder, keep, hangSeconds, mostBytes } = JSON.parse(process.argv[2]);
const target = await findTarget(format);
const path = `${folder}/input`;

/** Seeds are built once, however often the process is started again. Each must open as it is. */
async function loadSeeds() {
  const cache = `${folder}/${format}.seeds`;
  if (!existsSync(cache)) {
    const seeds = await target.seeds(folder);
    for (const example of seeds) await open(target.encode(example.tree), { example, loaded() {} });
    writeFileSync(cache, serialize(seeds));
  }
  return deserialize(readFileSync(cache));
}

async function open(bytes, trial) {
  if (target.needsFile) writeFileSync(path, bytes);
  await target.open(target.needsFile ? path : bytes, trial);
}

guardHeap();
const checkWitness = await loadWitness();
const seeds = await loadSeeds();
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
const progressFile = openSync(`${folder}/progress`, 'w');
const noteProgress = () => writeSync(progressFile, progress, 0, 12, 0);
const report = (error) => writeSync(1, `${JSON.stringify({ number: progress[0], problem: error.stack })}\n`);

startWatchdog(progress, hangSeconds, mostBytes);
for (progress[0] = from; progress[0] < end; progress[0]++) {
  noteProgress();
  const dice = diceOf(seed, progress[0]);
  const example = dice.pick(seeds);
  const bytes = inputFrom(example, dice);
  if (keep) writeFileSync(keep, bytes);
  try {
    await open(bytes, { example, number: progress[0], dice, loaded: () => progress[1]++ });
    progress[2]++;
  } catch (error) {
    if (!(error instanceof SporeError)) report(error);
  }
  if (target.usesHeap) await checkWitness();
}
noteProgress();
