/** Tensors inside loops and branches. A run may compute one many times or never, so the latest is kept on the side. */
import { DTYPES } from '../runtime/core/dtype.ts';
import { SporeError } from '../runtime/core/errors.ts';
import { limitOf } from '../runtime/core/limits.ts';
import { copyArray, type NDArray, type TensorType } from '../runtime/core/ndarray.ts';
import type { FileNode } from '../runtime/formats/reader.ts';
import { type Graph, nodesOf } from '../runtime/graph/graph.ts';
import { trace } from '../runtime/graph/trace.ts';
import { applyAll } from '../runtime/ops/builder.ts';
import { defer } from '../runtime/ops/composites/control.ts';
import { observed } from '../runtime/ops/composites/observe.ts';
import { attempt, type Body } from '../runtime/ops/primitives/control.ts';
import type { Origin } from '../runtime/ops/primitives/index.ts';
import { literal, type Value } from '../runtime/ops/value.ts';

export interface NestedNode {
  readonly origin: Origin;
  readonly results: readonly { readonly name: string }[];
}

export const nameOfResult = ({ origin, names }: FileNode, position: number): string =>
  names[position] || `${origin.name || origin.operator}${position ? `:${position}` : ''}`;

/** Readers apply a branch when it is first taken. This makes them apply each now. */
function enterBranches(graph: Graph): void {
  const [graphs, entered] = [[graph], new Set<Body>()];
  for (const next of graphs) {
    for (const { op, attrs, inputs } of nodesOf(next)) {
      const types = inputs.slice(1).map(({ type }) => type);
      for (const branch of op === 'call' ? attrs.branches : []) {
        if (entered.has(branch)) continue;
        entered.add(branch);
        try {
          graphs.push(trace(types, (args) => resultsIfAny(branch, args)));
        } catch (error) {
          // A faulty branch fails the run that takes it, and no other.
          if (!(error instanceof SporeError)) throw error;
        }
      }
    }
  }
}

function resultsIfAny(body: Body, args: readonly Value[]): Value[] {
  const outcome = attempt(body, args);
  return 'results' in outcome ? outcome.results : [];
}

/** A step that follows `after`, and gives what JavaScript has at that moment. */
function fetched(
  key: string,
  type: TensorType,
  after: readonly Value[],
  elements: () => ArrayLike<number | bigint>,
): Value {
  return applyAll('external', after, {
    key,
    results: [type],
    run: (_, [result], arrayAt) => arrayAt(result).data.set(elements() as never),
  })[0];
}

const spellType = (type: TensorType | undefined): number[] =>
  type ? [DTYPES.indexOf(type.dtype), type.shape.length, ...type.shape] : [-1, 0];

export class NestedTensors {
  readonly #wanted: ReadonlySet<string>;
  readonly #seen = new Map<string, NestedNode>();
  readonly #latest = new Map<string, NDArray>();

  /** The names of the tensors and nodes to keep. */
  constructor(wanted: readonly string[] = []) {
    this.#wanted = new Set(wanted);
  }

  /** Gives the outputs that later nodes are to read. */
  watch(node: FileNode, outputs: readonly Value[]): Value[] {
    const tensors = outputs.map((_, i) => nameOfResult(node, i));
    this.#seen.set(`${node.origin.name} ${tensors}`, {
      origin: node.origin,
      results: tensors.map((name) => ({ name })),
    });
    return outputs.map((stored, i) => {
      if (!this.#wanted.has(tensors[i]) && !this.#wanted.has(node.origin.name)) return stored;
      const look = ([array]: readonly NDArray[]) => this.#latest.set(tensors[i], copyArray(array));
      return observed(stored, [node.realOf?.(stored, i) ?? stored], { key: `keep ${tensors[i]}`, look });
    });
  }

  /** The nested nodes of the graph that was read under `watch`. */
  nodesIn(graph: Graph): NestedNode[] {
    enterBranches(graph);
    return [...this.#seen.values()];
  }

  /** An input again, once the tensors of the run before are forgotten. */
  afresh(input: Value): Value {
    return observed(input, [], { key: 'forget what is kept', look: () => this.#latest.clear() });
  }

  /** The latest elements of a tensor once `after` are computed. Its type is data too, so that is fetched first. */
  recall(name: string, after: readonly Value[], otherwise: Value = literal([], 'float32')): Value {
    const latest = () => this.#latest.get(name);
    const room = { dtype: 'int32', shape: [2 + limitOf('rank')] } as const;
    const [type] = defer(after, 1, (ready) => [fetched(`the type of ${name}`, room, ready, () => spellType(latest()))]);
    return defer([type, otherwise, ...after], 1, ([known, fallback, ...ready]) => {
      const [dtype, rank, ...sizes] = known.numbers();
      const result = { dtype: DTYPES[dtype], shape: sizes.slice(0, rank) };
      return [dtype < 0 ? fallback : fetched(`recall ${name}`, result, ready, () => latest()?.data ?? [])];
    })[0];
  }
}
