/** `spore bench memory`: long loops, most of which free nothing by hand. */
import { loadModel, ops, setContext, zoo } from '../../index.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { plural, print, printJson, table, warn } from '../cli/terminal.ts';
import { momentumStep } from './engines/spore-training.ts';
import { WRITERS, withNodes, withWeights } from './growth.ts';
import { peakMib } from './support.ts';

export interface MemoryFlags {
  readonly predictions: number;
  readonly loads: number;
  readonly steps: number;
  readonly gib: number;
  readonly json?: boolean;
}

const FLOATS_IN_MIB = 2 ** 18;

function train(mode: 'graph' | 'pynative', steps: number): void {
  setContext({ mode });
  const step = momentumStep(new zoo.LeNet5());
  for (let i = 0; i < steps; i++) step(ops.randn([32, 1, 32, 32]), ops.randint(0, 10, [32]));
}

function count(mebibytes: number): void {
  let x = ops.zeros([FLOATS_IN_MIB]);
  for (let i = 0; i < mebibytes; i++) x = x.add(1);
  if (x.min().item() !== mebibytes) throw new Error('a temporary was lost');
}

const rowOf = (width: number) => ({ shape: [1, width], data: new Float32Array(width) });

/** Does a share of the work. */
type Loop = (share: number) => unknown;

async function predicting(times: number): Promise<Loop> {
  const model = await loadModel(await WRITERS.ms(withNodes('residual', 12)));
  const row = rowOf(model.inputs[0].shape?.[1] as number);
  return async (share) => {
    for (let i = 0; i < share * times; i++) await model.predict(row);
  };
}

async function loading(times: number, disposes: boolean): Promise<Loop> {
  const bytes = await WRITERS.ms(withWeights(4));
  return async (share) => {
    for (let i = 0; i < share * times; i++) {
      const model = await loadModel(bytes);
      await model.predict(rowOf(model.inputs[0].shape?.[1] as number));
      if (disposes) model.dispose();
    }
  };
}

export async function benchMemory({ predictions, loads, steps, gib, json }: MemoryFlags): Promise<void> {
  const loops: Record<string, Loop> = {
    [plural(predictions, 'prediction')]: await predicting(predictions),
    [`${plural(loads, 'load')} with dispose`]: await loading(loads, true),
    [`${plural(steps, 'step')} in graph mode`]: (share) => train('graph', share * steps),
    [`${plural(steps, 'step')} in pynative mode`]: (share) => train('pynative', share * steps),
    [`${gib} GiB of temporaries`]: (share) => count(Math.ceil(1024 * share * gib)),
    [`${plural(loads, 'load')} without dispose`]: await loading(loads, false),
  };
  const results = [];
  for (const [name, loop] of Object.entries(loops)) {
    warn(name);
    const start = performance.now();
    await loop(1 / 2);
    const halfwayMib = peakMib();
    await loop(1 / 2);
    const seconds = (performance.now() - start) / 1000;
    results.push({ name, seconds, halfwayMib, peakMib: peakMib(), heapMib: heap.size / 2 ** 20 });
  }
  const lines = results.map(({ name, seconds, ...sizes }) => [
    name,
    seconds.toFixed(1),
    ...Object.values(sizes).map((size) => size.toFixed(0)),
  ]);
  const heading = ['', 'seconds', 'peak MiB of the process halfway', 'at the end', 'MiB of WebAssembly memory'];
  if (json) printJson(results);
  else print(...table([heading, ...lines], ''));
}
