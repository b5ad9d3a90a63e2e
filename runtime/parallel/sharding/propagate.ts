/** Chooses how each node is cut: again and again, whatever costs least given what its neighbours do. */
import { product, sum } from '../../core/shape.ts';
import { type Graph, nodesOf } from '../../graph/graph.ts';
import type { Node } from '../../ops/primitives/index.ts';
import { spatialSizes } from '../../ops/primitives/window.ts';
import type { Value } from '../../ops/value.ts';
import { type Cut, countOf, isFreeOf, keyOf, leading, type Sharding, WHOLE } from './cuts.ts';
import { markOf, resolveMarks } from './marks.ts';
import { costOf, type Spread, settled } from './redistribute.ts';
import { type Label, type Labels, type Rule, ruleOf } from './rules.ts';

/** Costs count elements that are sent. This is what a multiplication costs beside one. */
const WORK = 1 / 8;
/** An operator must take a marked operand, or a sliced parameter, as it is if it can. */
const DEFIANCE = 1e6;
/** Forward, backward, and both again. */
const ROUNDS = 2;

const PRODUCTS = ['matmul', 'conv', 'convTranspose', 'convFilterGrad'];

type Choice = ReadonlyMap<Label, readonly Cut[]>;

/** A node with its cuts. */
export interface Placement {
  readonly choice: Choice;
  readonly operands: readonly Sharding[];
  readonly results: readonly Spread[];
}

/** Labels, and how a neighbour would have their axes cut. */
type Proposal = readonly [Labels, Sharding];

export interface Boundary {
  /** The inputs: the arguments, and then the parameters and other state. */
  readonly args: readonly Sharding[];
  readonly state: readonly Sharding[];
  /** An output without one may come in any. */
  readonly outputs: readonly (Sharding | undefined)[];
  /** The cuts that unmarked products try: on their batch, and on their features. */
  readonly guess?: Sharding | undefined;
}

/** Tensors of unknown size are never cut, so nothing moves them. */
const shapeOf = (x: Value) => x.type?.shape.map((size) => size || 0) ?? [];

/** Gives each label the cuts of the first proposal for it, as far as those divide its axes and are still free. */
function place(node: Node, rule: Rule, proposals: readonly Proposal[]): Placement {
  const sizesOf = (label: Label, all: readonly Labels[], values: readonly Value[]) =>
    all.flatMap((labels, i) => (labels.includes(label) ? values[i].size(labels.indexOf(label)) : []));
  const choice = new Map<Label, readonly Cut[]>();
  for (const [labels, sharding] of proposals) {
    for (const [axis, cuts] of sharding.entries()) {
      const label = labels[axis];
      if (label === undefined || !cuts.length || choice.has(label)) continue;
      const sizes = [...sizesOf(label, rule.operands, node.inputs), ...sizesOf(label, rule.results, node.outputs)];
      const taken = [...choice.values()].flat();
      const divides = (count: number) => sizes.every((size) => size % count === 0);
      const fitting = leading(cuts, (cut, i) => isFreeOf(cut, taken) && divides(countOf(cuts.slice(0, i + 1))));
      if (fitting.length) choice.set(label, fitting);
    }
  }
  const cut = (labels: Labels = []) => labels.map((label) => choice.get(label as Label) ?? []);
  const summed = (labels: Labels = []) => [...choice].flatMap(([label, cuts]) => (labels.includes(label) ? [] : cuts));
  return {
    choice,
    operands: node.inputs.map((_, i) => cut(rule.operands[i])),
    results: node.outputs.map((_, i) => ({ sharding: cut(rule.results[i]), partial: summed(rule.results[i]) })),
  };
}

function workOf({ op, inputs, outputs }: Node, { choice }: Placement): number {
  const sizes = [...inputs, ...outputs].map((x) => product(shapeOf(x)));
  const filters = op === 'convFilterGrad' ? outputs[0] : inputs[1];
  const cells = () => (op === 'matmul' ? 1 : product(spatialSizes(shapeOf(filters))));
  // Each of the m, n and k of a product is an axis of two of its three tensors.
  const whole = PRODUCTS.includes(op) ? Math.sqrt(product(sizes) * cells()) : Math.max(0, ...sizes);
  return (WORK * whole) / countOf([...choice.values()].flat());
}

/** Where several ranks share an operand of a product, its gradient will be a partial sum. Neighbours do not show that. */
function echoOf({ op, inputs }: Node, { choice, operands }: Placement): number {
  if (!PRODUCTS.includes(op)) return 0;
  const cuts = [...choice.values()].flat();
  const gradientOf = (sharding: Sharding) => ({
    sharding,
    partial: cuts.filter((cut) => !sharding.flat().includes(cut)),
  });
  return sum(operands.map((sharding, i) => costOf(shapeOf(inputs[i]), gradientOf(sharding), sharding)));
}

/** An operand before its operator adapted it. */
function sourceOf(x: Value): Value {
  const { node } = x;
  return node && ['transpose', 'reshape', 'cast'].includes(node.op) ? sourceOf(node.inputs[0]) : x;
}

/** A placement for each node of a graph. */
export class Propagation {
  readonly placements = new Map<Node, Placement>();
  readonly #nodes: readonly Node[];
  readonly #boundary: Boundary;
  readonly #state: ReadonlySet<Value>;
  readonly #spreads = new Map<Value, Spread>();
  /** For each value, how each of its users wants it, as far as that is decided. */
  readonly #uses = new Map<Value, (() => Sharding | undefined)[]>();

  /** `size` is the number of ranks. */
  constructor(graph: Graph, boundary: Boundary, size: number) {
    [this.#nodes, this.#boundary] = [nodesOf(graph), boundary];
    this.#state = new Set(graph.inputs.slice(boundary.args.length));
    const note = (x: Value, use: () => Sharding | undefined) =>
      this.#uses.get(x)?.push(use) ?? this.#uses.set(x, [use]);
    for (const node of this.#nodes) {
      for (const [i, x] of node.inputs.entries()) note(x, () => this.placements.get(node)?.operands[i]);
    }
    for (const [i, y] of graph.outputs.entries()) note(y, () => boundary.outputs[i]);
    const given = [...boundary.args, ...boundary.state];
    for (const [i, x] of graph.inputs.entries()) this.#spreads.set(x, settled(given[i]));

    const marks = resolveMarks(this.#nodes, size);
    const free: [Node, Rule][] = [];
    for (const node of this.#nodes) {
      const [mark, rule] = [markOf(node), ruleOf(node)];
      if (mark) this.#settle(node, place(node, rule, [[rule.results[0] ?? [], marks.get(mark) as Sharding]]));
      else free.push([node, rule]);
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const [node, rule] of [...free, ...free.toReversed()]) this.#improve(node, rule);
    }
  }

  /** How the users of a value want it, in their order. */
  wishesFor(x: Value): Sharding[] {
    const wishes = (this.#uses.get(x) ?? []).map((use) => use()).filter((wish) => wish !== undefined);
    return [...new Map(wishes.map((wish) => [keyOf(wish), wish])).values()];
  }

  /** Of one rank's work and messages. */
  get cost(): number {
    const work = [...this.placements].map(([node, placement]) => workOf(node, placement));
    return sum(work) + sum([...this.#spreads].map(([x, spread]) => this.#delivery(x, spread)));
  }

  #isFirm(x: Value): boolean {
    return this.#state.has(x) || Boolean(markOf(x.node));
  }

  #delivery(x: Value, spread: Spread, wishes = this.wishesFor(x)): number {
    return sum(wishes.map((wish) => costOf(shapeOf(x), spread, wish)));
  }

  #settle(node: Node, placement: Placement): void {
    this.placements.set(node, placement);
    for (const [i, y] of node.outputs.entries()) this.#spreads.set(y, placement.results[i]);
  }

  #improve(node: Node, rule: Rule): void {
    const { inputs, outputs } = node;
    const given = inputs.map((x) => this.#spreads.get(x) ?? settled(WHOLE));
    const wishes = outputs.map((y) => this.wishesFor(y));
    const proposals = [
      ...rule.operands.map((labels, i): Proposal => [labels, given[i].sharding]),
      ...rule.results.flatMap((labels, i) => wishes[i].map((wish): Proposal => [labels, wish])),
      ...this.#guessFor(node, rule),
    ].filter(([, sharding]) => sharding.some((cuts) => cuts.length));
    const weights = inputs.map((x) => (this.#isFirm(sourceOf(x)) ? DEFIANCE : 1));
    const costOfPlacement = (placement: Placement) =>
      workOf(node, placement) +
      echoOf(node, placement) +
      sum(inputs.map((x, i) => weights[i] * costOf(shapeOf(x), given[i], placement.operands[i]))) +
      sum(outputs.map((y, i) => this.#delivery(y, placement.results[i], wishes[i])));
    const orders = [...proposals.flatMap((first) => [[first, ...proposals], [first]]), []];
    const candidates = [this.placements.get(node) ?? [], orders.map((order) => place(node, rule, order))].flat();
    const costs = candidates.map(costOfPlacement);
    this.#settle(node, candidates[costs.indexOf(Math.min(...costs))]);
  }

  #guessFor({ op, inputs }: Node, { results: [labels] }: Rule): Proposal[] {
    const { guess } = this.#boundary;
    if (!guess || !labels || !PRODUCTS.includes(op) || inputs.some((x) => markOf(sourceOf(x).node))) return [];
    return [[[labels[0], labels.at(-1)], guess]];
  }
}
