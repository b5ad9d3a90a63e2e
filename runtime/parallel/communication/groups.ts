import { OptionError } from '../../core/errors.ts';
import type { Group } from './backend.ts';
import { backend, worldGroup } from './world.ts';

export const WORLD_GROUP = 'world_group';

export const groups = new Map<string, Group>();

/** The ranks of a named group, of which this process must be one. */
export function ranksOf(name: string = WORLD_GROUP): Group {
  const { rank } = backend().membership;
  const ranks = name === WORLD_GROUP ? worldGroup() : groups.get(name);
  if (!ranks) throw new OptionError(`no group "${name}" has been created`);
  if (!ranks.includes(rank)) throw new OptionError(`rank ${rank} is not in the group "${name}", which is [${ranks}]`);
  return ranks;
}
