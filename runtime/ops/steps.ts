/** Work that takes nodes for each of many steps. Reaching the limit on nodes takes long, so it is foreseen. */
import { checkLimit } from '../core/limits.ts';
import { type Builder, building, currentBuilder } from './builder.ts';
import { Value } from './value.ts';

/** Fewer nodes than this are built without ado. */
const FEW_NODES = 64;

/** Thrown in place of building steps. It is a signal, so it carries no stack. */
class Foreseen {
  readonly nodes: number;

  constructor(nodes: number) {
    this.nodes = nodes;
  }
}

let foreseeing: Builder | undefined;

/** `steps` says what is counted, in the plural. */
export function checkSteps(count: number, nodesEach: number, steps: string): void {
  const nodes = count * nodesEach;
  checkLimit('nodes', nodes, `${count} ${steps} take too many nodes`);
  if (nodes > FEW_NODES && foreseeing === currentBuilder()) throw new Foreseen(nodes);
}

/** What `build` gives, or else the number of nodes that its steps would take, if those are many. */
export function buildOrCount(build: () => Value[]): Value[] | number {
  const outer = foreseeing;
  foreseeing = currentBuilder();
  try {
    return build();
  } catch (signal) {
    if (signal instanceof Foreseen) return signal.nodes;
    throw signal;
  } finally {
    foreseeing = outer;
  }
}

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
