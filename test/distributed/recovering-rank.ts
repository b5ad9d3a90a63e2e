/** Trains with dropout, batch norm and shuffling, and is killed at the step that DIE_AT names. */
import { CheckpointConfig, communication, ModelCheckpoint, setAutoParallelContext, setContext } from '../../index.ts';
import { classifier, clusters, stateOf } from '../train/task.ts';

const [folder, mode] = process.argv.slice(2);
setContext({ mode, threads: 1 });
setAutoParallelContext({ parallelMode: 'data_parallel', gradientsMean: true });
await communication.init();

const rank = communication.getRank();
const config = new CheckpointConfig({ saveCheckpointSteps: 4 });
let steps = 0;
const killer = {
  onTrainStepEnd(context) {
    steps++;
    if (context.originalArgs().curStepNum === Number(process.env.DIE_AT)) process.kill(process.pid, 'SIGKILL');
  },
};
const model = classifier();
const callbacks = [killer, new ModelCheckpoint({ directory: `${folder}/${rank}`, config })];
await model.train(4, clusters(40, 1 + rank), { callbacks });
console.log(JSON.stringify({ steps, state: stateOf(model) }));
