/** One rank of `spore bench parallel`. Rank 0 prints the median milliseconds of a step. */
import { communication, ops, setAutoParallelContext, setContext, setSeed, Tensor } from '../../index.ts';
import { momentumStep, TRAINEES } from './engines/spore-training.ts';

const [name, batch, seconds, simd] = process.argv.slice(2);

/** The first steps compile, open connections and touch new memory. */
const WARM_UP = 2;
const LEAST_STEPS = 3;

setAutoParallelContext({ parallelMode: 'data_parallel', gradientsMean: true });
await communication.init();
setContext({ mode: 'graph', threads: 1, simd: simd as 'auto' });
setSeed(1);
const { make, shape, classes } = TRAINEES[name as keyof typeof TRAINEES];
const step = momentumStep(make().setTrain());
const rows = Number(batch) / communication.getGroupSize();
const [x, y] = [ops.randn([rows, ...shape]), ops.randint(0, classes, [rows])];

function time(): number {
  const start = performance.now();
  step(x, y).item();
  return performance.now() - start;
}

const timeAll = (length: number) => Array.from({ length }, time).sort((a, b) => a - b);
const steps = new Tensor(Math.max(LEAST_STEPS, Math.ceil((1000 * Number(seconds)) / timeAll(WARM_UP)[0])));
const times = timeAll(communication.broadcast(steps, 0).item());
if (communication.getRank() === 0) console.log(JSON.stringify(times[times.length >> 1]));
