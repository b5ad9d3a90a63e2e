import { FormatError } from '../../runtime/core/errors.ts';
import { permute, repeat } from '../../runtime/core/shape.ts';
import type { FileNode, Watch } from '../../runtime/formats/reader.ts';
import { withOrigin } from '../../runtime/graph/trace.ts';
import { applyAll } from '../../runtime/ops/builder.ts';
import { defer } from '../../runtime/ops/composites/control.ts';
import type { Body } from '../../runtime/ops/primitives/control.ts';
import { check } from '../../runtime/ops/primitives/primitive.ts';
import { scalar, type Value } from '../../runtime/ops/value.ts';
import { type CallSite, CONTROL_FLOW, type Routine, type Target } from './calls.ts';
import type { Importer, Importers } from './operators/importer.ts';
import { realOf, Storage } from './quantization.ts';
import type { CNode, MetaGraph } from './schema.ts';
import { describeTensor } from './tensors.ts';

type Lookup = (tensor: number) => Value;

const tensorsOf = ({ targets }: CallSite): number[] => [...new Set(targets.flatMap(({ args }) => args))];

/** Applies the nodes of a model under the current builder. */
export class Program {
  readonly #model: MetaGraph;
  readonly #constants: ReadonlyMap<number, Value>;
  readonly #importers: Importers;
  readonly #storage: Storage;
  readonly #watch: Watch | undefined;
  /** A body is known by its identity, so each trip of a loop must meet the same ones. */
  readonly #branches = new Map<CallSite, Body[]>();

  constructor(model: MetaGraph, constants: ReadonlyMap<number, Value>, importers: Importers, watch?: Watch) {
    this.#watch = watch;
    this.#model = model;
    this.#constants = constants;
    this.#importers = importers;
    this.#storage = new Storage(model);
  }

  run(routine: Routine, args: readonly Value[], isNested = false): Value[] {
    const values = new Map(routine.inputs.map((tensor, i) => [tensor, args[i]]));
    const lookUp: Lookup = (tensor) => {
      const value = values.get(tensor) ?? this.#constants.get(tensor);
      if (value) return value;
      throw new FormatError(`${describeTensor(this.#model.allTensors[tensor], tensor)} is read before it has a value`);
    };
    let tailResults: Value[] | undefined;
    for (const node of routine.nodes) {
      const site = routine.calls.get(node);
      if (!site && CONTROL_FLOW.includes(node.primitive.type)) continue;
      const count = (node === routine.tail ? routine.resultCount : undefined) ?? node.outputIndex.length;
      const origin = { name: node.name, operator: node.primitive.type };
      const inputs = withOrigin(origin, () => (site ? tensorsOf(site) : node.inputIndex).map(lookUp));
      const outputs = withOrigin(origin, () => (site ? this.#call(site, count, lookUp) : this.#apply(node, inputs)));
      const results = this.#watch?.({ origin, inputs, outputs, isNested, ...this.#describeResults(node) }) ?? outputs;
      if (node === routine.tail) tailResults = [...results];
      for (const [i, tensor] of node.outputIndex.entries()) values.set(tensor, results[i]);
    }
    return tailResults ?? routine.outputs.map(lookUp);
  }

  #describeResults(node: CNode): Pick<FileNode, 'names' | 'realOf'> {
    const tensors = node.outputIndex.map((tensor) => this.#model.allTensors[tensor]);
    return {
      names: tensors.map(({ name }) => name),
      realOf: (output, i) =>
        tensors[i]?.quantParams.length === 1 ? defer([output], 1, ([y]) => [realOf(node, tensors[i], y)])[0] : output,
    };
  }

  #apply(node: CNode, inputs: readonly Value[]): Value[] {
    const { type, value: fields } = node.primitive;
    const [least, most, importer] = this.#importers[type] as Importer<typeof fields>;
    const expected = inputs.length < least ? `at least ${least}` : `at most ${most}`;
    check(inputs.length >= least && inputs.length <= most, `it takes ${expected} inputs, not ${inputs.length}`);
    const count = node.outputIndex.length;
    return defer(inputs, count, (args) =>
      this.#storage.around(node, args, (reals) => [importer(reals, fields, count)].flat()),
    );
  }

  /** Every branch is handed the arguments of all, and picks its own. */
  #call(site: CallSite, count: number, lookUp: Lookup): Value[] {
    const { selector, targets } = site;
    for (const { callee } of targets)
      check(callee.resultCount === count, `a sub-graph gives ${callee.resultCount} results, not ${count}`);
    const tensors = tensorsOf(site);
    const positions = new Map(tensors.map((tensor, position) => [tensor, position]));
    const bodyOf = ({ callee, args }: Target): Body => {
      const own = args.map((tensor) => positions.get(tensor) as number);
      return (all) => this.run(callee, permute(all, own), true);
    };
    const branches = this.#branches.get(site) ?? targets.map(bodyOf);
    this.#branches.set(site, branches);
    const choice = selector === undefined ? scalar(0, 'int32') : lookUp(selector);
    const recursive = targets.some(({ callee }) => !callee.isInlinable);
    return applyAll('call', [choice, ...tensors.map(lookUp)], {
      branches,
      results: repeat(undefined, count),
      recursive,
    });
  }
}
