import { invertPermutation, permute, span, toStoredShape } from '../../core/shape.ts';
import { unsqueeze } from '../../ops/composites/shape.ts';
import type { Node } from '../../ops/primitives/index.ts';
import type { Value } from '../../ops/value.ts';
import { producer } from '../graph.ts';
import {
  bytesOf,
  isFreeChange,
  isFreeTranspose,
  isPlain,
  type Layout,
  leadingLayout,
  type Move,
  moveOf,
  plainLayout,
} from './layout.ts';
import type { Edit, Pass, Survey } from './pass.ts';
import { reshaped, shapeAtRank, transposed } from './patterns.ts';

/** Nodes that hand each other transposed values, and so change their layouts all together or not at all. */
class Region {
  /** Bytes that transposes copy as things are, less those that they would copy afterwards. */
  saving = 0;
  /** Whether a moved node needs a transpose in front of it. Without a saving, that could be undone and redone for ever. */
  addsTransposes = false;
  #parent: Region = this;

  get root(): Region {
    let region: Region = this;
    while (region.#parent !== region) {
      region.#parent = region.#parent.#parent;
      region = region.#parent;
    }
    return region;
  }

  absorb({ root: other }: Region): void {
    const { root } = this;
    if (other === root) return;
    other.#parent = root;
    root.saving += other.saving;
    root.addsTransposes ||= other.addsTransposes;
  }

  /** With no saving it still pays, as it brings elementwise work next to the convolution that can take it over. */
  get pays(): boolean {
    const { saving, addsTransposes } = this.root;
    return saving > 0 || (saving === 0 && !addsTransposes);
  }
}

/** The tensor that stands for `x` in a layout. */
function store(x: Value, layout: Layout): Value {
  const [order, shape] = [invertPermutation(layout), shapeAtRank(x, layout.length)];
  if (x.constant && isFreeChange(shape, plainLayout(shape.length), layout)) return reshaped(x, permute(shape, order));
  const stored = transposed(x.rank < layout.length ? unsqueeze(x, span(0, layout.length - x.rank)) : x, order);
  // A new transpose that costs nothing would be the next to sink, and would turn the layouts back.
  const node = producer(stored, 'transpose');
  return node && isFreeTranspose(node) ? node.inputs[0].reshape(toStoredShape(stored.shape)) : stored;
}

function editOf({ inputs, outputs }: Node, { takes, gives, apply }: Move): Edit {
  return {
    replaces: outputs[0],
    build(mapped) {
      const stored = inputs.map(mapped).map((input, i) => (takes[i] ? store(input, takes[i]) : input));
      return transposed(apply(stored), gives);
    },
  };
}

/** Where going all the way does not pay, transposes may still go as far as no tensor grows, or to the first fork. */
const REACHES = ['end', 'growth', 'fork'] as const;

type Reach = (typeof REACHES)[number];

/** Follows each transpose down the graph, and keeps account of what that would cost. */
class Descent {
  readonly #held = new Map<Value, { layout: Layout; region: Region; storedUses: number }>();
  readonly #copies = new Map<Value, Set<string>>();
  readonly #moved = new Map<Node, { move: Move; region: Region }>();
  readonly #survey: Survey;
  readonly #reach: Reach;

  constructor(survey: Survey, reach: Reach) {
    this.#survey = survey;
    this.#reach = reach;
  }

  /** Notes that `x` is needed in a layout, and says whether that takes a copy. */
  #need(x: Value, layout: Layout, region: Region): boolean {
    const held = this.#held.get(x)?.layout ?? plainLayout(x.rank);
    const isWidened = x.rank < layout.length;
    if (isWidened) this.#need(x, plainLayout(x.rank), region);
    const from = isWidened ? plainLayout(layout.length) : held;
    if (x.constant || isFreeChange(shapeAtRank(x, layout.length), from, layout)) return false;
    const made = this.#copies.get(x) ?? new Set();
    // A value from outside may serve several regions, and none can count on another to copy it.
    if (!made.has(layout.join()) || !this.#held.has(x)) region.root.saving -= bytesOf(x);
    this.#copies.set(x, made.add(layout.join()));
    return true;
  }

  #moveFor(node: Node): Move | undefined {
    if (node.op === 'call' || node.op === 'deferred' || !node.inputs.some((x) => this.#held.has(x))) return undefined;
    const layout = leadingLayout(node, (input) => this.#held.get(input)?.layout);
    const move = layout && moveOf(node, layout);
    if (!move || this.#reach === 'end' || node.op === 'shape') return move;
    const carried = node.inputs.filter((input, i) => move.takes[i] && this.#held.get(input)?.layout === move.takes[i]);
    const isModest = carried.some((input) => bytesOf(input) >= bytesOf(node.outputs[0]));
    const isPastFork = carried.some((input) => !this.#survey.soleUser(input));
    return isModest && !(isPastFork && this.#reach === 'fork') ? move : undefined;
  }

  #visit(node: Node): void {
    const move = this.#moveFor(node);
    const [result] = node.outputs;
    if (!move && node.op !== 'transpose') return;
    const region = new Region();
    if (node.op === 'transpose' && !isFreeTranspose(node)) region.saving = bytesOf(result);
    for (const [i, layout] of move?.takes.entries() ?? []) {
      if (!layout) continue;
      const held = this.#held.get(node.inputs[i]);
      held?.region.absorb(region);
      if (held) held.storedUses++;
      if (this.#need(node.inputs[i], layout, region)) region.root.addsTransposes = true;
    }
    if (move) this.#moved.set(node, { move, region });
    const layout = node.op === 'transpose' && !move ? node.attrs.order : move?.gives;
    if (layout && !isPlain(layout)) this.#held.set(result, { layout, region, storedUses: 0 });
  }

  edits(): Edit[] {
    for (const node of this.#survey.nodes) this.#visit(node);
    for (const [x, { region, storedUses }] of this.#held) {
      if (this.#survey.users(x).length > storedUses) this.#need(x, plainLayout(x.rank), region);
    }
    return [...this.#moved].flatMap(([node, { move, region }]) => (region.pays ? [editOf(node, move)] : []));
  }
}

/** Moves transposes down the graph until they cancel or meet a node that needs its own layout, if that copies no more. */
export const sinkTransposes: Pass = (survey) => {
  for (const reach of survey.all('transpose').length ? REACHES : []) {
    const edits = new Descent(survey, reach).edits();
    if (edits.length) return edits;
  }
  return [];
};
