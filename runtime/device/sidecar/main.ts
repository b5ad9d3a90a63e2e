/** The sidecar's program. Requests come on stdin, and replies go to descriptor 3, as vendors' libraries print to stdout. */
import { DeviceError } from '../../core/errors.ts';
import { builtin, isDeno } from '../../core/host.ts';
import { openAscend } from '../ascend/driver.ts';
import { openGpu } from '../gpu/driver.ts';
import { ownWebGpu } from './local.ts';
import { Frames } from './messages.ts';
import { Server } from './server.ts';

const REPLIES = 3;

/** On a thread of its own, as a driver may hold the main one for ever, and the end of stdin would then go unseen. */
const WATCHDOG = `
const { workerData: parent } = require('node:worker_threads');
setInterval(() => process.ppid === parent || process.kill(process.pid, 'SIGKILL'), 250);`;

async function loadDawn(): Promise<GPU> {
  const { create, globals } = await import('webgpu').catch(({ message }) => {
    throw new DeviceError(`Dawn does not load: ${message}`);
  });
  Object.assign(globalThis, globals);
  return create([]);
}

const [{ Worker }, { writeSync }] = [await builtin('worker_threads'), await builtin('fs')];
new Worker(WATCHDOG, { eval: true, execArgv: [], workerData: Number(process.argv[2]) }).unref();
// Ctrl-C reaches the whole process group, and the application may yet want to save what the device holds.
for (const signal of ['SIGINT', 'SIGHUP']) process.on(signal, () => {});

const server = new Server(async (kind) =>
  kind === 'ascend' ? openAscend() : openGpu(isDeno ? ownWebGpu() : await loadDawn()),
);
const frames = new Frames();
for await (const chunk of process.stdin) {
  for (const frame of frames.push(chunk)) {
    const reply = await server.answer(frame);
    for (let sent = 0; sent < reply.length; ) sent += writeSync(REPLIES, reply, sent);
  }
}
server.close();
process.exit();
