/** Opens the shards of a MindRecord set. */
import { FileError, FormatError, locate, OptionError } from '../../core/errors.ts';
import { listFolder, type OpenFile, openFile, splitPath, statPath } from '../../core/files.ts';
import { numberRows } from '../records.ts';
import { type Group, groupsOf, readPart } from './groups.ts';
import { type Header, type Layout, layoutOf, readHeader } from './header.ts';
import { rowDecoder } from './rows.ts';
import { checkColumns, fieldNames, type Schema } from './schema.ts';
import type { Row } from './values.ts';

/** The name that was probably meant: one whose shard number is padded otherwise, or was left out. */
async function suggestion(path: string): Promise<string> {
  const [folder, name] = splitPath(path);
  const unpadded = (text: string) => text.replace(/0+(?=\d+$)/, '').toLowerCase();
  const names = await listFolder(folder || '.').catch(() => []);
  const meant = [name, `${name}0`].map(unpadded);
  const found = names.find((other) => meant.includes(unpadded(other)));
  return found ? `; did you mean ${folder}${found}?` : '';
}

interface Shard {
  readonly path: string;
  readonly file: OpenFile;
  readonly layout: Layout;
  readonly groups: readonly Group[];
}

async function openShard(path: string, whyMissing: () => string | Promise<string>): Promise<[Shard, Header]> {
  if (!(await statPath(path))) throw locate(new FileError(await whyMissing()), path);
  const file = await openFile(path);
  try {
    const header = readHeader(file);
    return [{ path, file, layout: layoutOf(header), groups: groupsOf(header, file.size) }, header];
  } catch (error) {
    throw locate(error, path);
  } finally {
    file.close();
  }
}

const openNamed = (path: string) => openShard(path, async () => `there is no such file${await suggestion(path)}`);

const alike = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

/** Early headers hold whole paths of the machine that wrote them. */
const shardNames = (header: Header): string[] => header.shard_addresses.map((address) => splitPath(address)[1]);

async function openSiblings(named: Shard, first: Header): Promise<Shard[]> {
  const names = shardNames(first);
  const shards: Shard[] = [];
  for (const [id, name] of names.entries()) {
    if (id === first.shard_id) {
      shards.push(named);
      continue;
    }
    const missing = () => `this shard is missing; it is one of the ${names.length} that ${named.path} lists`;
    const [shard, header] = await openShard(splitPath(named.path)[0] + name, missing);
    const isKin = header.shard_id === id && header.shard_addresses.length === names.length;
    if (!isKin || !alike([header.schema, header.version], [first.schema, first.version])) {
      throw locate(new FormatError(`this shard is not of the same set as ${named.path}`), shard.path);
    }
    shards.push(shard);
  }
  return shards;
}

async function openOthers(named: Shard, paths: readonly string[]): Promise<Shard[]> {
  const shards = [named];
  for (const path of paths) {
    const [shard] = await openNamed(path);
    if (!alike(shard.layout, named.layout)) {
      throw locate(new FormatError(`its schema or version differs from that of ${named.path}`), path);
    }
    shards.push(shard);
  }
  return shards;
}

export interface MindRecordSet {
  readonly size: number;
  read(index: number): Row;
  /** Gives up the descriptors. A later read opens them again. */
  close(): void;
  readonly schema: Schema;
  /** The fields that are read. */
  readonly columns: readonly string[];
  /** Of the shard that was named first. */
  readonly header: Header;
  readonly shards: readonly { readonly path: string; readonly rows: number }[];
}

/** One path stands for its whole set; a list for just those shards. */
export async function openMindRecord(
  files: string | readonly string[],
  wanted?: { readonly option: string; readonly names: readonly string[] | undefined },
): Promise<MindRecordSet> {
  const paths = [files].flat();
  if (!paths.length || !paths.every((path) => path && typeof path === 'string')) {
    throw new OptionError('a MindRecord set is named by the path of one shard, or by a list of paths');
  }
  const [named, header] = await openNamed(paths[0]);
  const { layout } = named;
  const { schema } = layout;
  const columns = wanted?.names ? checkColumns(schema, wanted.names, wanted.option) : fieldNames(schema);
  const shards = await (Array.isArray(files) ? openOthers(named, paths.slice(1)) : openSiblings(named, header));
  const decode = await rowDecoder(layout);
  const groups = shards.flatMap((shard) => shard.groups.map((group) => ({ shard, group })));
  const { size, find } = numberRows(groups, ({ group }) => group.rows);
  function read(index: number): Row {
    const [{ shard, group }, row] = find(index);
    try {
      return decode((part) => readPart(shard.file, group, row, part), columns);
    } catch (error) {
      throw locate(locate(error, `row ${group.firstRow + row}`), shard.path);
    }
  }
  return {
    schema,
    columns,
    header,
    shards: shards.map(({ path, groups }) => ({ path, rows: groups.reduce((total, { rows }) => total + rows, 0) })),
    size,
    read,
    close() {
      for (const { file } of shards) file.close();
    },
  };
}
