/** Chooses the back end from how this process was started. */
import { SporeError, UnsupportedError } from '../../core/errors.ts';
import { log } from '../../core/log.ts';
import { ANYONE, type Backend, RankLostError } from './backend.ts';
import { joinCluster } from './cluster/member.ts';
import { schedule } from './cluster/scheduler.ts';
import { readSettings } from './cluster/settings.ts';
import { receiveMessage } from './exchange.ts';
import type { PsContext } from './ps-context.ts';
import { backend, setBackend, solitude } from './world.ts';

async function serve(): Promise<void> {
  for (;;) {
    try {
      if (!receiveMessage(ANYONE)) return;
    } catch (error) {
      if (!(error instanceof RankLostError)) throw error;
      await backend().rejoin?.();
    }
  }
}

/** The rest of the script is for workers. */
async function exitAfter(service: Promise<void>): Promise<never> {
  try {
    await service;
  } catch (error) {
    if (!(error instanceof SporeError)) throw error;
    log.error(error.message);
    process.exit(1);
  }
  process.exit(0);
}

export async function join(context: PsContext): Promise<Backend> {
  const env = globalThis.process?.env ?? {};
  if (context.enableSsl) throw new UnsupportedError('TLS is not implemented');
  if (!env.MS_ROLE) return solitude;
  const settings = readSettings(env);
  if (settings.role === 'scheduler') return exitAfter(schedule(settings));
  const member = await joinCluster(settings);
  if (settings.role === 'worker') return member;
  setBackend(member);
  return exitAfter(serve().then(() => member.leave()));
}
