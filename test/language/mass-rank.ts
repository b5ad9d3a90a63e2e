/** One rank of test/slow/mass.test.ts. It fine-tunes with each of the given settings. */
import { communication, setAutoParallelContext, setContext } from '../../index.ts';
import { mass } from '../../runtime/zoo/language.ts';
import { lossKeeper } from './support.ts';

setContext({ threads: 1 });
await communication.init();
const results = [];
for (const { mode, gradientsMean, settings } of JSON.parse(process.argv[2])) {
  setContext({ mode });
  setAutoParallelContext({ parallelMode: 'data_parallel', gradientsMean });
  const keeper = lossKeeper();
  const { network, checkpoint } = await mass.fineTune(settings, { callbacks: [keeper] });
  results.push({ losses: keeper.losses, embedding: network.embedding.toArray(), checkpoint });
}
await communication.release();
console.log(JSON.stringify(results));
