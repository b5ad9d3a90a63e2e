/** The dynamic cluster as a back end: the main thread hands each transfer to the courier's, and sleeps meanwhile. */
import { CommunicationError } from '../../../core/errors.ts';
import { builtin } from '../../../core/host.ts';
import { type Backend, type Membership, type Message, RankLostError } from '../backend.ts';
import { THREAD_SOURCE } from './binaries.ts';
import type { Settings } from './settings.ts';
import type { Reply, Request, ThreadSetup } from './thread.ts';

function unwrap({ result, error, canRecover }: Reply): unknown {
  if (error === undefined) return result;
  throw new (canRecover ? RankLostError : CommunicationError)(error);
}

export async function joinCluster(settings: Settings): Promise<Backend> {
  const { MessageChannel, Worker, receiveMessageOnPort } = await builtin('worker_threads');
  const { port1: port, port2 } = new MessageChannel();
  const bell = new Int32Array(new SharedArrayBuffer(4));
  const workerData: ThreadSetup = { settings, port: port2, bell };
  const script = `${THREAD_SOURCE}\nworker.serve(require('node:worker_threads').workerData);`;
  const thread = new Worker(script, { eval: true, execArgv: [], workerData, transferList: [port2] });
  thread.unref();
  let isAssembling = false;

  function call(request: Request): unknown {
    if (isAssembling) throw new CommunicationError('the job is still being put together again');
    port.postMessage(request);
    for (;;) {
      const rung = Atomics.load(bell, 0);
      const reply = receiveMessageOnPort(port);
      if (reply) return unwrap(reply.message);
      Atomics.wait(bell, 0, rung);
    }
  }

  async function assemble(request: 'join' | 'rejoin'): Promise<Membership> {
    isAssembling = true;
    port.postMessage(request);
    const reply = await new Promise<Reply>((resolve) => port.once('message', resolve));
    isAssembling = false;
    return unwrap(reply) as Membership;
  }

  const membership = await assemble('join').catch((error) => {
    thread.terminate();
    throw error;
  });
  const member = {
    membership,
    transfer: (transfer: Request) => call(transfer) as Message | undefined,
    async rejoin() {
      member.membership = await assemble('rejoin');
    },
    leave() {
      if (!isAssembling) call('leave');
      thread.terminate();
    },
  };
  return member;
}
