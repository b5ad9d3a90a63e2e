/** The process of one engine. It answers each line of JSON on its input with one line on its output. */
import { createInterface } from 'node:readline';
import { type Job, type Prepared, type Settings, seededInput } from './job.ts';
import { type Answers, type EngineName, REPLY_MARK, type Request } from './protocol.ts';
import { peakMemory } from './support.ts';

/** Engines are imported only here, so that importing one is part of the time to its first result. */
async function prepare(engine: EngineName, job: Job, data: Float32Array[], settings: Settings): Promise<Prepared> {
  if (job.kind === 'training') {
    const { sporeTraining } = await import('./engines/spore-training.ts');
    return sporeTraining(engine === 'spore-pynative' ? 'pynative' : 'graph')(job, data, settings);
  }
  if (job.kind === 'model') {
    if (engine === 'onnxruntime-web' || engine === 'onnxruntime-node') {
      return (await import('./engines/onnxruntime.ts')).onnxRuntime(engine)(job, data, settings);
    }
    return (await import('./engines/spore-model.ts')).sporeModel(job, data, settings);
  }
  if (engine === '@tensorflow/tfjs-backend-wasm') return (await import('./engines/tfjs.ts')).tfjs(job, data, settings);
  if (engine === '@jax-js/jax') return (await import('./engines/jax.ts')).jax(job, data, settings);
  return (await import('./engines/spore-kernel.ts')).sporeKernel(job, data, settings);
}

let prepared: Prepared;

async function answer(request: Request): Promise<Answers[keyof Answers]> {
  if (request.type === 'prepare') {
    const { engine, job, settings } = request;
    const data = job.inputs.map((input, i) => seededInput(input, i + 1, job.kind === 'model' ? 0 : 0.5));
    const start = performance.now();
    prepared = await prepare(engine, job, data, settings);
    const outputs = await prepared.outputs();
    const firstResult = performance.now() - start;
    const encoded = outputs.map((output) => Buffer.from(Float32Array.from(output, Number).buffer).toString('base64'));
    return { firstResult, outputs: encoded, variant: prepared.variant };
  }
  if (request.type === 'finish') return { peakMemory: peakMemory(), peaks: prepared.peaks?.(request.bytes) };

  const times: number[] = [];
  for (const deadline = performance.now() + request.milliseconds; !times.length || performance.now() < deadline; ) {
    const start = performance.now();
    const running = prepared.run();
    if (running) await running;
    times.push(performance.now() - start);
  }
  return { times };
}

for await (const line of createInterface({ input: process.stdin })) {
  const reply = await answer(JSON.parse(line)).catch((error) => ({ error: String(error?.message ?? error) }));
  process.stdout.write(`\n${REPLY_MARK}${JSON.stringify(reply)}\n`);
}
// Some peers' threads would keep the process alive.
process.exit();
