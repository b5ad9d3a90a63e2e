/**
 * One measurement of `spore bench scale`, printed as JSON. It has a process to itself, because a model that fits into
 * memory that was used before pays the system for no pages, and a larger one does.
 */
import { loadModel } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { cpuTimed, peakMib } from './support.ts';

export type Costs = Record<'load' | 'plan' | 'convert' | 'peakMib', number>;

/** Planning is the first prediction. */
async function costsOf(file: string): Promise<Costs> {
  const [model, load] = await cpuTimed(() => loadModel(file, { threads: 1 }));
  const width = model.inputs[0].shape?.[1] as number;
  const [, plan] = await cpuTimed(() => model.predict({ shape: [1, width], data: new Float32Array(width) }));
  model.dispose();
  return { load, plan, convert: (await cpuTimed(() => convert(file)))[1], peakMib: peakMib() };
}

const [warmUp, measured] = process.argv.slice(2);
// Compiling our own code would otherwise count against the small model, and flatter the ratio.
await costsOf(warmUp);
console.log(JSON.stringify(await costsOf(measured)));
