/** A rank that trains each of the configurations in its argument, and counts what it sends and keeps. */
import { communication, setContext } from '../../index.ts';
import { backend } from '../../runtime/parallel/communication/world.ts';
import { Step } from '../../runtime/zoo/gpt/step.ts';
import { gpt } from '../../runtime/zoo/language.ts';
import { CORPUS } from './support.ts';

setContext({ threads: 1 });
await communication.init();

let [sent, teams] = [0, []];
const { transfer } = backend();
backend().transfer = function (job) {
  // The labels with which ranks check on each other are text, and do not lie in the heap.
  for (const { to, data, own = data } of job.steps)
    if (to !== undefined && own.buffer.byteLength >= 2 ** 16) sent += own.length;
  return transfer.call(this, job);
};
const { run } = Step.prototype;
Step.prototype.run = function (...args) {
  [sent, teams] = [0, this.teams];
  return run.apply(this, args);
};

const bytesOf = (parameters) => parameters.reduce((sum, each) => sum + each.localSlice.nbytes, 0);
const results = [];
for (const config of JSON.parse(process.argv[2])) {
  const { losses, checkpoint } = await gpt.train(config, { corpus: CORPUS });
  const weights = bytesOf(teams.flatMap((team) => team.weights));
  const optimizer = bytesOf(teams.flatMap((team) => team.optimizer.getParameters())) - weights;
  results.push({ losses, checkpoint, sent, weights, optimizer });
}
console.log(JSON.stringify(results));
