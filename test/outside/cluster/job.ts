/** A rank of a job, in the scene that the first argument names. Rank 1 is the one that misbehaves. */
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { RankLostError } from '../../../runtime/parallel/communication/backend.ts';
import * as comm from '../../../runtime/parallel/communication/index.ts';
import { setPsContext } from '../../../runtime/parallel/communication/ps-context.ts';
import { backend, world } from '../../../runtime/parallel/communication/world.ts';
import { grad, setContext, Tensor } from '../../../runtime/tensor/public.ts';

const { TLS_FILE, GATE, OMPI_COMM_WORLD_RANK } = process.env;
const scene = process.argv[2];
const block = (seconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000 * seconds);
const sum = () => comm.allReduce(new Tensor(rank + 1)).item();

if (TLS_FILE) setPsContext({ enableSsl: true, configFilePath: TLS_FILE, clientPassword: 'one', serverPassword: 'two' });
if (scene === 'absent' && OMPI_COMM_WORLD_RANK === '1') block(Infinity);
setContext({ threads: 1 });
await comm.init();
const [rank, size] = [comm.getRank(), comm.getGroupSize()];
console.log(`joined as process ${process.pid}`);

const SCENES = {
  place: () => ({ rank, size, sum: sum(), args: process.argv.slice(3) }),

  /** Fits y = 3x by descent, each rank on its share of x = 1 ... 6. */
  async train() {
    const x = new Tensor([1, 2, 3, 4, 5, 6].filter((_, i) => i % size === rank));
    const slope = grad((w) => x.mul(w).sub(x.mul(3)).square().sum());
    let w = new Tensor(0);
    for (let step = 0; step < 20; step++) {
      w = w.sub(comm.allReduce(slope(w)).mul(0.001));
      if (step === 10) console.log('halfway');
      while (step === 10 && GATE && !existsSync(GATE)) await sleep(20);
    }
    return { w: w.item(), rank, localRank: comm.getLocalRank() };
  },

  /** Rank 2 is deep in a computation, and never asks. */
  stuck: () => (rank ? block(Infinity) : sum()),
  early: () => (rank === 1 ? 'done' : sum()),
  killed: () => (rank === 1 ? process.kill(process.pid, 'SIGKILL') : sum()),
  deadlock: () => comm.receive(new Tensor(0), 1 - rank),

  slow() {
    if (rank === 1) block(Number(process.argv[3]));
    return sum();
  },

  async recover() {
    let failure = '';
    if (!world().recoveries) {
      if (rank === 0) comm.send(new Tensor(-1), 2);
      sum();
      if (rank === 1) SCENES.killed();
      try {
        sum();
      } catch (error) {
        failure = error instanceof RankLostError && error.message;
      }
      await backend().rejoin();
    }
    if (rank === 0) comm.send(new Tensor(5), 2);
    return { rank, failure, sum: sum(), received: rank === 2 && comm.receive(new Tensor(0), 0).item() };
  },
};

console.log(JSON.stringify(await SCENES[scene]()));
