/** `spore launch`, or `msrun`: starts this machine's processes of a dynamic cluster. */
import { type Command, InvalidArgumentError } from 'commander';
import { toNumber } from '../../lite/converter/parsers.ts';
import { OptionError } from '../../runtime/core/errors.ts';
import { checkCount } from '../../runtime/core/options.ts';
import { span } from '../../runtime/core/shape.ts';
import { boolean, examples, wholeFrom } from './flags.ts';
import type { Job } from './processes.ts';

interface Flags {
  readonly worker_num: number;
  readonly local_worker_num?: number;
  readonly master_addr: string;
  readonly master_port: number;
  readonly node_rank: number;
  readonly log_dir: string;
  readonly join: boolean;
  readonly cluster_time_out: number;
  readonly bind_core: boolean;
  readonly sim_level: number;
  readonly sim_rank_id: number;
  readonly rank_table_file?: string;
  readonly worker_log_name: string;
  readonly tail_worker_log: readonly number[];
}

const USUAL_WORKERS = 8;

function ranks(text: string): number[] {
  const list = text.split(',').map(toNumber);
  if (list.every((rank) => Number.isInteger(rank) && rank >= -1)) return list;
  throw new InvalidArgumentError('It must be a list of ranks, such as 0,1, or -1 for all.');
}

/** This machine's ranks, or nothing if the scheduler is to choose them. */
function ranksHere({ worker_num: all, node_rank: machine }: Flags, count: number): number[] | undefined {
  if (machine < 0 && count < all) return undefined;
  const first = Math.max(machine, 0) * count;
  if (first + count <= all) return span(first, first + count);
  throw new OptionError(`with ${count} workers each, machine ${machine} is beyond the job's ${all} (--worker_num)`);
}

async function launch(script: string, args: string[], flags: Flags): Promise<void> {
  const { hostname } = await import('node:os');
  const { claimsScheduler, commandFor, runJobs } = await import('./processes.ts');
  const { worker_num: all, master_addr: host, sim_level: level, sim_rank_id: simulated } = flags;
  const port = checkCount('--master_port', flags.master_port, 1, 65535);
  const count = checkCount('--local_worker_num', flags.local_worker_num ?? Math.min(all, USUAL_WORKERS), 1, all);
  const isSimulated = checkCount('--sim_level', level, -1, 3) >= 0;
  const isSingle = checkCount('--sim_rank_id', simulated, -1, isSimulated ? all - 1 : -1) >= 0;
  const own = isSingle ? [simulated] : isSimulated ? span(0, count) : ranksHere(flags, count);
  const shared = {
    ...{ MS_WORKER_NUM: all, RANK_SIZE: all, MS_SCHED_HOST: host, MS_SCHED_PORT: port },
    MS_TOPO_TIMEOUT: flags.cluster_time_out,
    ...(flags.rank_table_file && { RANK_TABLE_FILE: flags.rank_table_file }),
    ...(isSimulated && { MS_SIMULATION_LEVEL: level }),
  };
  const logName = flags.worker_log_name.replaceAll('{hostname}', hostname());
  const jobs = (own ?? span(0, count)).map(
    (rank, i, { length }): Job => ({
      name: `${logName}_${rank}`,
      env: { ...shared, MS_ROLE: 'MS_WORKER', MS_NODE_ID: own && rank, RANK_ID: own && rank },
      isShown: flags.tail_worker_log.some((shown) => shown === rank || shown === -1),
      share: flags.bind_core ? [i, length] : undefined,
    }),
  );
  const command = await commandFor(script, args);
  if (!isSimulated && (!own || own[0] === 0) && (await claimsScheduler(host, port, own !== undefined))) {
    const servers = checkCount('MS_SERVER_NUM', toNumber(process.env.MS_SERVER_NUM || '0'), 0);
    jobs.unshift(
      { name: 'scheduler', env: { ...shared, MS_ROLE: 'MS_SCHED' } },
      ...span(0, servers).map((i) => ({
        name: `server_${i}`,
        env: { ...shared, MS_ROLE: 'MS_PSERVER', MS_NODE_ID: i },
      })),
    );
  }
  await runJobs(command, jobs, flags.log_dir, flags.join);
}

export function defineLaunch(command: Command, name: string): Command {
  return command
    .description("start a distributed job's scheduler and workers on this machine")
    .argument('<script>', 'a JavaScript file, or any program')
    .argument('[arguments...]', "the script's own")
    .passThroughOptions()
    .option('--worker_num <count>', 'workers in the whole job', wholeFrom(1), USUAL_WORKERS)
    .option(
      '--local_worker_num <count>',
      `workers on this machine (default: all, up to ${USUAL_WORKERS})`,
      wholeFrom(1),
    )
    .option('--master_addr <host>', "the scheduler's address", '127.0.0.1')
    .option('--master_port <port>', "the scheduler's port", wholeFrom(1), 8118)
    .option('--node_rank <index>', "this machine's index; with -1 the scheduler assigns ranks", wholeFrom(-1), -1)
    .option('--log_dir <folder>', 'holds scheduler.log and worker_<rank>.log', '.')
    .option('--join <True|False>', 'wait for the processes, and fail if one does', boolean, false)
    .option('--cluster_time_out <seconds>', 'the time for all workers to connect', wholeFrom(1), 600)
    .option('--bind_core <True|False>', 'give each worker its own cores (Linux)', boolean, false)
    .option('--sim_level <level>', '0 to 3: a dry run, in which no rank communicates', wholeFrom(-1), -1)
    .option('--sim_rank_id <rank>', 'the only rank of a dry run', wholeFrom(-1), -1)
    .option('--rank_table_file <file>', 'says which machine has which ranks')
    .option('--worker_log_name <name>', "begins a worker's log's name; {hostname} is filled in", 'worker')
    .option('--tail_worker_log <ranks>', 'whose output is shown while joining', ranks, [-1])
    .addHelpText('after', examples(`${name} --worker_num=2 --join=True train.js --epochs 3`))
    .action(launch);
}
