import { FormatError } from '../../../core/errors.ts';
import { spell } from '../../../core/options.ts';
import { span } from '../../../core/shape.ts';
import { parseJsonFile } from '../../../formats/json.ts';

/** For each rank, the address of its machine. */
export type RankTable = readonly string[];

function listAt(parent: unknown, key: string): Record<string, unknown>[] {
  const list = Object(parent)[key];
  if (Array.isArray(list)) return list.map(Object);
  throw new FormatError(`"${key}" must be a list`);
}

/** RANK_TABLE_FILE: `{ server_list: [{ server_id, device: [{ rank_id }] }] }`, among keys that only Ascend needs. */
export function parseRankTable(bytes: Uint8Array, workers: number): RankTable {
  const hosts = new Map<string, string>();
  for (const server of listAt(parseJsonFile(bytes), 'server_list')) {
    if (typeof server.server_id !== 'string') throw new FormatError('each server needs its address as "server_id"');
    for (const device of listAt(server, 'device')) {
      const rank = spell(device.rank_id);
      if (hosts.has(rank)) throw new FormatError(`the rank_id ${rank} is given twice`);
      hosts.set(rank, server.server_id.trim());
    }
  }
  if (hosts.size !== workers) throw new FormatError(`it has ${hosts.size} ranks, but MS_WORKER_NUM is ${workers}`);
  return span(0, workers).map((rank) => {
    const host = hosts.get(`${rank}`);
    if (host === undefined) throw new FormatError(`no device has the rank_id ${rank}`);
    return host;
  });
}
