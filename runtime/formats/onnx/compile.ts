/** Turns the graphs and functions of a file into functions over values. Attributes are read here, once. */

import { FormatError, locate, UnsupportedError } from '../../core/errors.ts';
import { describeOrigin } from '../../graph/graph.ts';
import { withOrigin } from '../../graph/trace.ts';
import { defer } from '../../ops/composites/control.ts';
import { constant, type Value } from '../../ops/value.ts';
import { checkExpanded, expansionCheck } from '../expansion.ts';
import type { Watch } from '../reader.ts';
import { inlined, spellOperand } from '../rehearsal.ts';
import type { Importer, Scope, Subgraph } from './importer.ts';
import { IMPORTERS } from './operators/index.ts';
import type { AttributeProto, FunctionProto, GraphProto, ModelProto, NodeProto, OpsetProto } from './schema.ts';
import { narrowTypeOf, readSparseTensor, readTensor } from './tensors.ts';

/** There is no first: where an operator differed before opset 6, it had attributes or inputs that are refused. */
const LAST_OPSET = 23;

/** The operators whose results are the same for a widened constant, or that allow for it. */
const TAKE_NARROW_TYPES = new Set(['Cast', 'DequantizeLinear', 'QuantizeLinear']);

const isStandard = (domain = ''): boolean => domain === '' || domain === 'ai.onnx';

function qualify(domain: string | undefined, name = '', overload = ''): string {
  return (isStandard(domain) ? name : `${domain}.${name}`) + (overload && `:${overload}`);
}

const operatorOf = (node: NodeProto): string => qualify(node.domain, node.opType, node.overload);

const opsetIn = (imports: readonly OpsetProto[]): number | undefined =>
  imports.find(({ domain }) => isStandard(domain))?.version;

/** What holds for all the nodes of a graph. */
interface Setting {
  readonly opset: number | undefined;
  /** Inside a function, the attributes of its call. */
  readonly passed: ReadonlyMap<string | undefined, AttributeProto>;
  readonly depth: number;
  /** The names of the calls around it, each with a slash, which tell the copies of a function's nodes apart. */
  readonly prefix: string;
  /** Inside a loop or a branch. */
  readonly isNested: boolean;
  readonly model: {
    readonly functions: ReadonlyMap<string, FunctionProto>;
    readonly callKinds: Set<string>;
    nodes: number;
    readonly watch: Watch | undefined;
  };
}

/** A node as a function of its inputs, and of the values that its subgraphs capture. */
type Step = Pick<Subgraph, 'captures' | 'apply'>;

const withoutTrailingBlanks = (names: readonly string[]): string[] => names.slice(0, names.findLastIndex(Boolean) + 1);

function resolveAttributes({ attribute }: NodeProto, { passed }: Setting): AttributeProto[] {
  return attribute.flatMap((given) => {
    const value = given.refAttrName ? passed.get(given.refAttrName) : given;
    return value ? [{ ...value, name: given.name }] : [];
  });
}

function checkInputs(inputs: readonly (Value | undefined)[], [least, most]: Importer['arity']): void {
  const count = inputs.findLastIndex(Boolean) + 1;
  if (count > most) throw new FormatError(`it takes at most ${most} inputs, not ${count}`);
  const required = most === Infinity && least > 0 ? Math.max(least, count) : least;
  for (let i = 0; i < required; i++) if (!inputs[i]) throw new FormatError(`its input ${i} is missing`);
}

function compileOperator(node: NodeProto, { arity, bind }: Importer, setting: Setting): Step {
  const { opset } = setting;
  if (opset === undefined) throw new FormatError('the model does not say which ONNX opset it uses');
  if (opset > LAST_OPSET) throw new UnsupportedError(`ONNX opset ${opset} is newer than the supported ${LAST_OPSET}`);
  const captured = new Set<string>();
  const run = bind(resolveAttributes(node, setting), (graph) => {
    const subgraph = compileGraph(graph, { ...setting, depth: setting.depth + 1, isNested: true });
    for (const name of subgraph.captures) captured.add(name);
    return subgraph;
  });
  const captures = [...captured];
  const outputCount = withoutTrailingBlanks(node.output).length;
  return {
    captures,
    apply(inputs, outer) {
      checkInputs(inputs, arity);
      const narrowTypes = inputs.map((input) => narrowTypeOf(input?.constant));
      const narrow = narrowTypes.find(Boolean);
      if (narrow && !TAKE_NARROW_TYPES.has(operatorOf(node))) {
        throw new UnsupportedError(`the element type ${narrow} is not supported here`);
      }
      const isGiven = inputs.slice(0, inputs.findLastIndex(Boolean) + 1).map(Boolean);
      const operands = [...captures.map((name) => outer.get(name)), ...inputs].filter((value) => value !== undefined);
      return defer(operands, outputCount, (args) => {
        const scope = new Map(captures.map((name, i) => [name, args[i]]));
        let next = captures.length;
        const spread = isGiven.map((given) => (given ? args[next++] : undefined));
        return run(spread as Value[], { opset, outputCount, scope, narrowTypes });
      });
    },
  };
}

/** Text that is equal for calls that do the same. Those that pass tensors or graphs have none. */
function spellCall(node: NodeProto, attributes: readonly AttributeProto[], { opset }: Setting): string | undefined {
  if (attributes.some(({ t, g, sparseTensor }) => t || g || sparseTensor)) return undefined;
  const values = attributes.map(({ name, f, i, s, floats, ints, strings }) => [
    name,
    s,
    strings,
    `${[f, i]} ${floats} ${ints}`,
  ]);
  return JSON.stringify([operatorOf(node), opset, values]);
}

function compileCall(node: NodeProto, callee: FunctionProto, caller: string, setting: Setting): Step {
  const attributes = [...callee.attributeProto, ...resolveAttributes(node, setting)];
  const compile = () => {
    const [input, output] = [callee.input, callee.output].map((names) => names.map((name) => ({ name })));
    return compileGraph(
      { node: callee.node, input, output, initializer: [], sparseInitializer: [] },
      {
        ...setting,
        opset: opsetIn(callee.opsetImport) ?? setting.opset,
        passed: new Map(attributes.map((attribute) => [attribute.name, attribute])),
        depth: setting.depth + 1,
        prefix: `${caller}/`,
      },
    );
  };
  // The first of its kind shows any fault. The others wait, as a rehearsal may refuse them all.
  const [kind, { callKinds }] = [spellCall(node, attributes, setting), setting.model];
  let body = kind && callKinds.has(kind) ? undefined : compile();
  if (kind) callKinds.add(kind);
  return {
    captures: [],
    apply(inputs) {
      const key = () => kind && kind + inputs.map((input) => input && spellOperand(input)).join(';');
      return inlined(key, () => {
        body ??= compile();
        return body.apply(inputs, new Map());
      });
    },
  };
}

function compileNode(node: NodeProto, setting: Setting): Step {
  const operator = operatorOf(node);
  const { prefix, isNested, model } = setting;
  const origin = { name: prefix + (node.name || (node.output[0] ?? '')), operator };
  const callee = model.functions.get(operator);
  try {
    const { captures, apply } = callee
      ? compileCall(node, callee, origin.name, setting)
      : compileOperator(node, IMPORTERS[operator], setting);
    const { watch } = model;
    return {
      captures,
      apply(given, outer) {
        const outputs = withOrigin(origin, () => apply(given, outer));
        if (!watch) return outputs;
        const inputs = [...given, ...captures.map((name) => outer.get(name))].filter((value) => value !== undefined);
        const names = node.output.map((name) => name && prefix + name);
        return [...watch({ origin, inputs, outputs, names, isNested })];
      },
    };
  } catch (error) {
    throw locate(error, describeOrigin(origin));
  }
}

function compileGraph(graph: GraphProto, setting: Setting): Subgraph {
  // A graph that is passed to a function as an attribute is in more places than `expansionCheck` sees.
  setting.model.nodes += graph.node.length;
  checkExpanded(setting.model.nodes, setting.depth);
  const constants: Scope = new Map([
    ...graph.initializer.map((dense) => [dense.name ?? '', constant(readTensor(dense))] as const),
    ...graph.sparseInitializer.map(
      (sparse) => [sparse.values?.name ?? '', constant(readSparseTensor(sparse))] as const,
    ),
  ]);
  const inputs = graph.input.map(({ name = '' }) => name).filter((name) => !constants.has(name));
  const outputs = graph.output.map(({ name = '' }) => name);
  const steps = graph.node.map((node) => compileNode(node, setting));

  const defined = new Set(['', ...constants.keys(), ...inputs]);
  const captures = new Set<string>();
  const use = (name: string) => defined.has(name) || captures.add(name);
  graph.node.forEach((node, i) => {
    [...node.input, ...steps[i].captures].forEach(use);
    for (const name of node.output) defined.add(name);
  });
  outputs.forEach(use);

  return {
    inputCount: inputs.length,
    outputs: graph.output,
    captures: [...captures],
    apply(args, outer) {
      const scope = new Map([...outer, ...constants]);
      const define = (name: string, value: Value | undefined) =>
        name && value ? scope.set(name, value) : scope.delete(name);
      const find = (name: string): Value => {
        const value = scope.get(name);
        if (!value) throw new FormatError(`"${name}" is used, but nothing before it gives it a value`);
        return value;
      };
      captures.forEach(find);
      for (const [i, name] of inputs.entries()) define(name, args[i]);
      graph.node.forEach((node, i) => {
        steps[i].captures.forEach(find);
        const operands = node.input.map((name) => scope.get(name));
        const results = steps[i].apply(operands, scope);
        for (const [j, name] of node.output.entries()) define(name, results[j]);
      });
      return outputs.map(find);
    },
  };
}

const functionsOf = ({ functions }: ModelProto): Map<string, FunctionProto> =>
  new Map(functions.map((body) => [qualify(body.domain, body.name, body.overload), body]));

export type GraphOrFunction = Pick<GraphProto, 'node'> &
  Partial<Pick<GraphProto, 'initializer' | 'sparseInitializer'> & Pick<FunctionProto, 'attributeProto'>>;

/** Those of the nodes, and a function's defaults. */
export const attributesIn = ({ node, attributeProto = [] }: GraphOrFunction): AttributeProto[] => [
  ...node.flatMap(({ attribute }) => attribute),
  ...attributeProto,
];

const innerGraphs = (graph: GraphOrFunction, functions: ReadonlyMap<string, FunctionProto>): GraphOrFunction[] => [
  ...graph.node.flatMap((node) => functions.get(operatorOf(node)) ?? []),
  ...attributesIn(graph).flatMap(({ g }) => g ?? []),
];

/** The main graph, and every subgraph and function body that it can reach. */
export function reachableGraphs(main: GraphProto, model: ModelProto): GraphOrFunction[] {
  const functions = functionsOf(model);
  const reached = new Set<GraphOrFunction>([main]);
  for (const graph of reached) for (const inner of innerGraphs(graph, functions)) reached.add(inner);
  return [...reached];
}

export function compileModel(main: GraphProto, model: ModelProto, watch?: Watch): Subgraph {
  const functions = functionsOf(model);
  const used = reachableGraphs(main, model).flatMap(({ node }) => node.map(operatorOf));
  const unsupported = [...new Set(used)].filter((name) => !functions.has(name) && !Object.hasOwn(IMPORTERS, name));
  if (unsupported.length) throw new UnsupportedError(`unsupported ONNX operators: ${unsupported.sort().join(', ')}`);
  const inner = (graph: GraphOrFunction) => innerGraphs(graph, functions);
  expansionCheck(({ node }) => node.length, inner)(main);
  return compileGraph(main, {
    opset: opsetIn(model.opsetImport),
    passed: new Map(),
    depth: 0,
    prefix: '',
    isNested: false,
    model: { functions, watch, callKinds: new Set(), nodes: 0 },
  });
}
