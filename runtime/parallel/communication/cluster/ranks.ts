/** Which node gets which rank. */
import { span } from '../../../core/shape.ts';
import type { RankTable } from './rank-table.ts';
import type { Notice } from './wire.ts';

type Applicant = Pick<Notice<'join'>, 'id' | 'host'>;

const isNumbered = (nodes: readonly Applicant[], count: number): boolean =>
  nodes.every(({ id }) => /^(0|[1-9]\d*)$/.test(id) && Number(id) < count);

const compare = (a: string, b: string): number => a.localeCompare(b, 'en', { numeric: true });

/** Without a table, ids that count from 0 are the ranks; and otherwise the nodes of a machine are next to each other. */
export function inRankOrder<Node extends Applicant>(nodes: readonly Node[], table?: RankTable): Node[] {
  const byId = nodes.toSorted((a, b) => compare(a.id, b.id));
  function takeNextAt(host: string): Node[] {
    const first = byId.findIndex((node) => node.host === host);
    return byId.splice(first, 1);
  }
  if (table) return table.flatMap(takeNextAt);
  return isNumbered(nodes, nodes.length) ? byId : byId.sort((a, b) => compare(a.host, b.host));
}

/** Names those that have not joined, as far as the ids of the others tell. */
export function describeAbsent(nodes: readonly Applicant[], count: number, noun: string): string[] {
  if (nodes.length === count) return [];
  const ids = nodes.map(({ id }) => id);
  if (isNumbered(nodes, count)) return span(0, count).flatMap((i) => (ids.includes(`${i}`) ? [] : `${noun} ${i}`));
  return [`${count - nodes.length} of ${count} ${noun}s (those present are ${ids.join(', ')})`];
}
