/** Writes the shards of a MindRecord set, which appear under their names only when all are whole. */
import { InputError } from '../../core/errors.ts';
import { beginFile, type PendingFile, removeFile, splitPath } from '../../core/files.ts';
import { type RecordSink, refuseExisting, shardPaths } from '../records.ts';
import type { Header } from './header.ts';
import { type EncodedRow, rowEncoder } from './rows.ts';
import { fieldNames, isBlob, type Schema } from './schema.ts';
import { ShardWriter } from './shard-writer.ts';
import { checkRow } from './values.ts';

interface SetOptions {
  readonly shardNum: number;
  readonly overwrite: boolean;
  readonly schema: Schema;
  readonly desc: string;
  readonly indexFields: readonly string[];
  readonly headerSize: number;
  readonly pageSize: number;
}

export async function beginMindRecord(path: string, options: SetOptions): Promise<RecordSink<EncodedRow>> {
  const { shardNum, overwrite, schema, desc, indexFields, headerSize, pageSize } = options;
  const paths = shardPaths(path, shardNum);
  const blobNames = fieldNames(schema, isBlob);
  const encodeRow = await rowEncoder({ schema, blobNames, blobs: 'compressed' });
  const header: Header = {
    header_size: headerSize,
    index_fields: indexFields.length ? indexFields.map((name) => ({ index_field: name, schema_id: 0 })) : null,
    page: null,
    page_size: pageSize,
    compression_size: 0,
    schema: [{ blob_fields: blobNames, desc, schema }],
    shard_addresses: paths.map((shard) => splitPath(shard)[1]),
    shard_id: 0,
    statistics: null,
    version: '3.0',
  };

  const files: PendingFile[] = [];
  const shards: ShardWriter[] = [];
  async function discard(): Promise<void> {
    for (const file of files) await file.discard();
  }
  try {
    for (const [id, shard] of paths.entries()) {
      if (!overwrite) for (const name of [shard, `${shard}.db`]) await refuseExisting(name);
      for (const name of [`${shard}.db`, shard]) files.push(await beginFile(name));
      shards.push(new ShardWriter({ ...header, shard_id: id }, files[2 * id + 1], files[2 * id]));
    }
  } catch (error) {
    await discard();
    throw error;
  }

  let [written, saved] = [0, 0];
  return {
    encode(row) {
      const encoded = encodeRow(checkRow(row, schema));
      const length = Math.max(encoded.raw.length, encoded.blob.length);
      if (length <= pageSize) return encoded;
      throw new InputError(`its ${length} bytes do not fit in a page of ${pageSize}; raise setPageSize`);
    },
    /** Each shard gets a run of the rows. Those left over go to the shards in turn, which keeps all within one row. */
    write(rows) {
      let next = 0;
      for (let id = 0; id < shardNum && next < rows.length; id++) {
        const shareOf = (total: number) => Math.ceil((total - id) / shardNum);
        const end = next + shareOf(written + rows.length) - shareOf(written);
        for (; next < end; next++) {
          shards[id].add(rows[next]);
          saved += rows[next].saved;
        }
      }
      written += rows.length;
    },
    async commit() {
      for (const shard of shards) shard.finish(saved);
      for (const file of files) await file.sync();
      // The last shard goes first and returns last, so that a mixture of old and new files is never a whole set.
      await removeFile(paths[shardNum - 1]);
      for (const file of files) await file.commit();
    },
    discard,
  };
}
