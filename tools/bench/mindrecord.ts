/** Writes a large MindRecord set and reads it back shuffled, to show the memory that this takes. */
import { randomFillSync } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { viewOf } from '../../runtime/core/bytes.ts';
import { locate } from '../../runtime/core/errors.ts';
import { asFileError } from '../../runtime/core/files.ts';
import type { NDArray } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import { FileWriter } from '../../runtime/dataset/mindrecord/writer.ts';
import { MindDataset } from '../../runtime/dataset/sources/mindrecord.ts';
import { shardPaths } from '../../runtime/formats/records.ts';
import { plural, print, printJson, table, timed, warn } from '../cli/terminal.ts';
import { peakMib } from './support.ts';

export interface MindRecordFlags {
  readonly gib: number;
  readonly rowBytes: number;
  readonly shards: number;
  readonly folder: string;
  readonly json?: boolean;
}

const MIB = 2 ** 20;
const BATCH_BYTES = MIB;

async function write(file: string, rows: number, { rowBytes, shards }: MindRecordFlags): Promise<void> {
  const writer = new FileWriter(file, { shardNum: shards });
  writer.addSchema({ id: { type: 'int32' }, file_name: { type: 'string' }, data: { type: 'bytes' } });
  const noise = randomFillSync(new Uint8Array(rowBytes));
  function rowOf(id: number) {
    const data = noise.slice();
    viewOf(data).setInt32(rowBytes - 4, id);
    return { id, file_name: `${id}.jpg`, data };
  }
  const batch = Math.ceil(BATCH_BYTES / rowBytes);
  for (let id = 0; id < rows; id += batch) await writer.writeRawData(span(id, Math.min(id + batch, rows)).map(rowOf));
  await writer.commit();
}

async function read(file: string, rows: number, { rowBytes }: MindRecordFlags): Promise<void> {
  const seen = new Uint8Array(rows);
  for await (const row of new MindDataset(file, { shuffle: true }).createDictIterator<NDArray>({ outputNumpy: true })) {
    const [id, data] = [row.id.data[0] as number, row.data.data as Uint8Array];
    if (seen[id]++ || viewOf(data).getInt32(rowBytes - 4) !== id) throw new Error(`row ${id} came back wrong`);
  }
  if (seen.includes(0)) throw new Error(`row ${seen.indexOf(0)} did not come back`);
}

export async function benchMindRecord(flags: MindRecordFlags): Promise<void> {
  const rows = Math.max(1, Math.ceil((flags.gib * 2 ** 30) / flags.rowBytes));
  const folder = await mkdtemp(join(flags.folder, 'spore-bench-')).catch((error) =>
    Promise.reject(locate(asFileError(error), flags.folder)),
  );
  const file = join(folder, 'bench.mindrecord');
  async function measure(step: string, work: () => Promise<void>) {
    warn(`${step}: ${plural(rows, 'row')} of ${plural(flags.rowBytes, 'byte')} in ${folder}`);
    const seconds = (await timed(work))[1] / 1000;
    return {
      step,
      seconds,
      mibPerSecond: (rows * flags.rowBytes) / MIB / seconds,
      peakMib: peakMib(),
    };
  }
  try {
    const steps = [
      await measure('write', () => write(file, rows, flags)),
      await measure('read shuffled', () => read(shardPaths(file, flags.shards)[0], rows, flags)),
    ];
    if (flags.json) return printJson({ rows, rowBytes: flags.rowBytes, shards: flags.shards, steps });
    const lines = steps.map(({ step, seconds, mibPerSecond, peakMib }) => [
      step,
      seconds.toFixed(1),
      mibPerSecond.toFixed(0),
      peakMib.toFixed(0),
    ]);
    print(...table([['', 'seconds', 'MiB/s', 'peak MiB of the process so far'], ...lines], ''));
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
