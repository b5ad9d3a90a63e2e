/** The dynamic cluster as the environment describes it. Times are in seconds. */
import type { SecureContextOptions } from 'node:tls';
import { OptionError } from '../../../core/errors.ts';
import { checkCount, checkNumber, checkOneOf } from '../../../core/options.ts';
import type { RankTable } from './rank-table.ts';
import { MAX_NAME, MAX_NODES } from './wire.ts';

export type Environment = Readonly<Record<string, string | undefined>>;

export interface Credentials {
  readonly server: SecureContextOptions;
  readonly client: SecureContextOptions;
}

export interface Settings {
  readonly role: 'scheduler' | 'worker' | 'server';
  readonly schedulerHost: string;
  readonly schedulerPort: number;
  readonly workers: number;
  readonly servers: number;
  readonly id: string | undefined;
  readonly host: string | undefined;
  /** For all to join, or for a lost worker to come back. */
  readonly joinTimeout: number;
  /** The silence that the scheduler bears from a node, and a node from the scheduler. */
  readonly nodeTimeout: number;
  readonly schedulerTimeout: number;
  readonly receiveTimeout: number;
  readonly retryInterval: readonly [lower: number, upper: number];
  readonly hasHeartbeat: boolean;
  readonly recovers: boolean;
  readonly credentials?: Credentials | undefined;
  readonly rankTable?: RankTable | undefined;
}

const ROLES = { MS_SCHED: 'scheduler', MS_WORKER: 'worker', MS_PSERVER: 'server', MS_SERVER: 'server' } as const;

/** A timer that is set for longer fires at once. */
const MAX_SECONDS = Math.floor(2 ** 31 / 1000);

function text(env: Environment, name: string, usual?: string): string {
  const value = env[name]?.trim() || usual;
  if (value === undefined) throw new OptionError(`the environment variable ${name} is not set`);
  if (value.length > MAX_NAME) throw new OptionError(`${name} is longer than ${MAX_NAME} characters`);
  return value;
}

function number(env: Environment, name: string, usual?: number): number {
  const value = text(env, name, usual?.toString());
  if (Number.isNaN(Number(value))) throw new OptionError(`${name} must be a number, not "${value}"`);
  return Number(value);
}

const seconds = (env: Environment, name: string, usual: number): number =>
  checkNumber(name, number(env, name, usual), 0.001, MAX_SECONDS);

export const isOn = (env: Environment, name: string): boolean =>
  ['1', 'true'].includes(checkOneOf(name, text(env, name, '0').toLowerCase(), ['0', '1', 'false', 'true']));

/** These two also hold under MPI. */
export const readTimeouts = (env: Environment): Pick<Settings, 'joinTimeout' | 'receiveTimeout'> => ({
  joinTimeout: seconds(env, 'MS_TOPO_TIMEOUT', 1800),
  receiveTimeout: seconds(env, 'MS_RECEIVE_MSG_TIMEOUT', 300),
});

export function readSimulatedPlace(env: Environment): { rank: number; size: number } {
  const size = checkCount('RANK_SIZE', number(env, 'RANK_SIZE'));
  return { rank: checkCount('RANK_ID', number(env, 'RANK_ID'), 0, size - 1), size };
}

export function readSettings(env: Environment): Settings {
  const role = ROLES[checkOneOf('MS_ROLE', text(env, 'MS_ROLE'), Object.keys(ROLES)) as keyof typeof ROLES];
  const count = (name: string, least: number, most: number, usual?: number) =>
    checkCount(name, number(env, name, usual), least, most);
  const workers = count('MS_WORKER_NUM', 1, MAX_NODES);
  const lower = seconds(env, 'MS_RETRY_INTERVAL_LOWER', 0.1);
  const upper = checkNumber('MS_RETRY_INTERVAL_UPPER', seconds(env, 'MS_RETRY_INTERVAL_UPPER', 2 * lower), lower);
  const [id, recovers] = [text(env, 'MS_NODE_ID', '') || undefined, isOn(env, 'MS_ENABLE_RECOVERY')];
  if (recovers && role === 'worker' && !id)
    throw new OptionError('with MS_ENABLE_RECOVERY, each worker needs an MS_NODE_ID to be known by when it returns');
  return {
    role,
    schedulerHost: text(env, 'MS_SCHED_HOST'),
    schedulerPort: count('MS_SCHED_PORT', 1, 65535),
    workers,
    servers: count('MS_SERVER_NUM', 0, MAX_NODES - workers, 0),
    id,
    host: text(env, 'MS_WORKER_IP', '') || undefined,
    ...readTimeouts(env),
    nodeTimeout: seconds(env, 'MS_NODE_TIMEOUT', 30),
    schedulerTimeout: seconds(env, 'MS_HEARTBEAT_RETRY_TIMEOUT', 30),
    retryInterval: [lower, upper],
    hasHeartbeat: !isOn(env, 'MS_DISABLE_HEARTBEAT'),
    recovers,
  };
}

export const nameOfRank = (rank: number, { workers }: Settings): string =>
  rank < workers ? `rank ${rank}` : `server ${rank - workers}`;
