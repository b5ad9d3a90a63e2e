import { FormatError } from '../core/errors.ts';
import { checkLimit } from '../core/limits.ts';

export function checkExpanded(nodes: number, depth: number): void {
  checkLimit('nesting', depth, 'functions call themselves, or are nested too deeply', FormatError);
  checkLimit('nodes', nodes, 'the graph and its calls expand to too many nodes');
}

/** Functions are inlined, so a small file could ask for any amount of work. This check adds it up without doing it. */
export function expansionCheck<G>(nodesIn: (graph: G) => number, innerOf: (graph: G) => G[]): (graph: G) => void {
  const sizes = new Map<G, number>();
  function sizeOf(graph: G, depth: number): number {
    checkExpanded(0, depth);
    const size =
      sizes.get(graph) ?? innerOf(graph).reduce((sum, inner) => sum + sizeOf(inner, depth + 1), nodesIn(graph));
    sizes.set(graph, size);
    return size;
  }
  return (graph) => checkExpanded(sizeOf(graph, 0), 0);
}
