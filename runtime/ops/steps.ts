/** Work that takes nodes for each of many steps. Reaching the limit on nodes takes long, so it is foreseen. */
import { checkLimit } from '../core/limits.ts';
import { type Builder, building, currentBuilder } from './builder.ts';
import { Value } from './value.ts';

/** `steps` says what is counted, in the plural. */
export const checkSteps = (count: number, nodesEach: number, steps: string): void =>
  checkLimit('nodes', count * nodesEach, `${count} ${steps} take too many nodes`);

/** Calls `step` for each index below `count`. The first call tells how many nodes they will all take. */
export function mapSteps<T>(count: number, steps: string, step: (index: number) => T): T[] {
  const inner = currentBuilder();
  let nodes = 0;
  const counting: Builder = {
    apply(op, inputs, attrs) {
      const results = inner.apply(op, inputs, attrs);
      // What was run at once is held by a subclass of Value, and takes no node.
      if (results[0].constructor === Value && !inputs.includes(results[0])) nodes++;
      return results;
    },
    read: (value) => inner.read(value),
  };
  const results = count > 0 ? [building(counting, () => step(0))] : [];
  checkSteps(count, nodes, steps);
  for (let index = 1; index < count; index++) results.push(step(index));
  return results;
}
