/** Decides which nodes go to an accelerator, and gathers them into as few subgraphs as their order allows. */
import { type Graph, nodesOf, usersOf } from '../../graph/graph.ts';
import { decompose } from '../../graph/rewrite.ts';
import { definitionOf, type Node } from '../../ops/primitives/index.ts';
import { cpuEvaluate } from '../cpu.ts';
import { canTravel } from '../sidecar/subgraph.ts';

type Accepts = (node: Node) => boolean;

interface Part {
  readonly isOffloaded: boolean;
  /** Its inputs are those of the whole graph, and outputs of earlier parts. */
  readonly graph: Graph;
}

const operandsOf = (nodes: readonly Node[]) =>
  [...new Set(nodes.flatMap(({ inputs }) => inputs))].filter((x) => !x.constant);

export const graphOfNode = (node: Node): Graph => ({ inputs: operandsOf([node]), outputs: node.outputs });

function isAcceptedInPieces(node: Node, accepts: Accepts): boolean {
  if (!canTravel(node) || !definitionOf(node.op).decompose) return false;
  return nodesOf(decompose(graphOfNode(node), accepts, cpuEvaluate)).every(accepts);
}

/**
 * What an accelerator and the CPU accept between them. A node that the accelerator could run in pieces is declined, and
 * so decomposed: that costs less than a journey to the CPU and back.
 */
export const acceptedByEither =
  (accelerator: Accepts, cpu: Accepts): Accepts =>
  (node) =>
    accelerator(node) || (cpu(node) && !isAcceptedInPieces(node, accelerator));

/** The two sides take turns, the CPU the even ones. Each node runs in the first turn of its side that has its operands. */
export function partition(graph: Graph, accepts: Accepts): Part[] {
  const nodes = nodesOf(graph);
  const turns = new Map<Node | undefined, number>();
  const members: Node[][] = [];
  for (const node of nodes) {
    const earliest = node.inputs.reduce((latest, input) => Math.max(latest, turns.get(input.node) ?? 0), 0);
    const turn = earliest + ((earliest + Number(accepts(node))) % 2);
    turns.set(node, turn);
    members[turn] ??= [];
    members[turn].push(node);
  }
  const users = usersOf(graph, nodes);
  return members.flatMap((own, turn) => {
    const isElsewhere = (node: Node | undefined) => turns.get(node) !== turn;
    const inputs = operandsOf(own).filter((x) => isElsewhere(x.node));
    const outputs = own.flatMap((node) => node.outputs).filter((x) => users.get(x)?.some(isElsewhere));
    return { isOffloaded: turn % 2 === 1, graph: { inputs, outputs } };
  });
}
