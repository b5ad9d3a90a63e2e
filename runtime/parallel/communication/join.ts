/** Chooses the back end from how this process was started. */
import { SporeError, UnsupportedError } from '../../core/errors.ts';
import { readWith } from '../../core/files.ts';
import { builtin } from '../../core/host.ts';
import { log } from '../../core/log.ts';
import { setSupervisor } from '../../train/resume.ts';
import { recovering } from '../recovery.ts';
import { serve } from '../server/server.ts';
import { WITH_SERVERS } from '../server/steps.ts';
import { distributeSteps } from '../steps.ts';
import type { Backend } from './backend.ts';
import { readCredentials } from './cluster/credentials.ts';
import { joinCluster } from './cluster/member.ts';
import { parseRankTable } from './cluster/rank-table.ts';
import { schedule } from './cluster/scheduler.ts';
import { type Environment, readSettings, readSimulatedPlace } from './cluster/settings.ts';
import { joinMpi } from './mpi/backend.ts';
import type { PsContext } from './ps-context.ts';
import { ALONE, setBackend, solitude } from './world.ts';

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

function simulation(env: Environment): Backend {
  const place = readSimulatedPlace(env);
  log.warning(`MS_SIMULATION_LEVEL is set: this is a dry run of rank ${place.rank}, and every collective gives zeros`);
  return { ...solitude, membership: { ...ALONE, ...place, neighbours: [place.rank] }, isSimulated: true };
}

async function serveAs(member: Backend): Promise<void> {
  setBackend(member);
  serve();
  member.leave();
}

async function joinDynamicCluster(env: Environment, context: PsContext): Promise<Backend> {
  const settings = {
    ...readSettings(env),
    credentials: context.enableSsl ? await readCredentials(context) : undefined,
  };
  if (settings.servers && settings.recovers)
    throw new UnsupportedError('MS_ENABLE_RECOVERY does not cover a job with parameter servers');
  if (settings.role === 'scheduler') {
    const path = env.RANK_TABLE_FILE;
    const rankTable = path ? await readWith(path, (bytes) => parseRankTable(bytes, settings.workers)) : undefined;
    return exitAfter(schedule({ ...settings, rankTable }));
  }
  const member = await joinCluster(settings);
  if (settings.recovers) setSupervisor(recovering);
  if (settings.servers) {
    await builtin('v8');
    distributeSteps(WITH_SERVERS);
  }
  if (settings.role === 'worker') return member;
  return exitAfter(serveAs(member));
}

export async function join(context: PsContext): Promise<Backend> {
  const env = globalThis.process?.env ?? {};
  if (env.MS_SIMULATION_LEVEL) return simulation(env);
  if (env.MS_ROLE) return joinDynamicCluster(env, context);
  // Slurm's srun sets only the second.
  if (!env.OMPI_COMM_WORLD_SIZE && !env.PMIX_RANK) return solitude;
  if (context.enableSsl) throw new UnsupportedError('MPI does not encrypt: enableSsl needs the dynamic cluster');
  return joinMpi(env);
}
