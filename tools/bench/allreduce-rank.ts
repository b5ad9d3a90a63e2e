/** One rank of `spore bench allreduce`. Rank 0 prints the median milliseconds for each size. */
import * as communication from '../../runtime/parallel/communication/index.ts';
import { ops, setContext, Tensor } from '../../runtime/tensor/public.ts';

const [seconds, ...sizes] = process.argv.slice(2).map(Number);

/** The first rounds open connections, compile and touch new memory. */
const WARM_UP = 3;

function median(bytes: number): number {
  const x = ops.ones([bytes / 4]);
  const total = communication.allReduce(x);
  if (total.notEqual(communication.getGroupSize()).any().item()) throw new Error('the all-reduce gave a wrong sum');
  function time(): number {
    const start = performance.now();
    communication.allReduce(x).dispose();
    return performance.now() - start;
  }
  const timeAll = (length: number) => Array.from({ length }, time).sort((a, b) => a - b);
  const rounds = new Tensor(Math.ceil((1000 * seconds) / timeAll(WARM_UP)[0]));
  const times = timeAll(Number(communication.broadcast(rounds, 0).item()));
  for (const tensor of [x, total]) tensor.dispose();
  return times[times.length >> 1];
}

setContext({ threads: 1 });
await communication.init();
const medians = sizes.map(median);
if (communication.getRank() === 0) console.log(JSON.stringify(medians));
