/** Turns the graphs and functions of a file into functions over values. Attributes are read here, once. */

import { FormatError, locate, UnsupportedError } from '../../core/errors.ts';
import { describeOrigin } from '../../graph/graph.ts';
import { withOrigin } from '../../graph/trace.ts';
import { defer } from '../../ops/composites/control.ts';
import { constant, type Value } from '../../ops/value.ts';
import { checkExpanded, expansionCheck } from '../expansion.ts';
import type { Watch } from '../reader.ts';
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
  readonly model: {
    readonly functions: ReadonlyMap<string, FunctionProto>;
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
    const subgraph = compileGraph(graph, { ...setting, depth: setting.depth + 1 });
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

function compileCall(node: NodeProto, callee: FunctionProto, setting: Setting): Step {
  const attributes = [...callee.attributeProto, ...resolveAttributes(node, setting)];
  const [input, output] = [callee.input, callee.output].map((names) => names.map((name) => ({ name })));
  const body = compileGraph(
    { node: callee.node, input, output, initializer: [], sparseInitializer: [] },
    {
      model: setting.model,
      opset: opsetIn(callee.opsetImport) ?? setting.opset,
      passed: new Map(attributes.map((attribute) => [attribute.name, attribute])),
      depth: setting.depth + 1,
    },
  );
  return { captures: [], apply: (inputs) => body.apply(inputs, new Map()) };
}

function compileNode(node: NodeProto, setting: Setting): Step {
  const operator = operatorOf(node);
  const origin = { name: node.name || (node.output[0] ?? ''), operator };
  const callee = setting.model.functions.get(operator);
  try {
    const { captures, apply } = callee
      ? compileCall(node, callee, setting)
      : compileOperator(node, IMPORTERS[operator], setting);
    const { watch } = setting.model;
    return {
      captures,
      apply(given, outer) {
        const outputs = withOrigin(origin, () => apply(given, outer));
        if (!watch) return outputs;
        const inputs = [...given, ...captures.map((name) => outer.get(name))].filter((value) => value !== undefined);
        return [...watch({ origin, inputs, outputs, names: node.output, isNested: setting.depth > 0 })];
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

const innerGraphs = (node: NodeProto, functions: ReadonlyMap<string, FunctionProto>) =>
  [functions.get(operatorOf(node)), ...node.attribute.map(({ g }) => g)].filter((graph) => graph !== undefined);

/** The main graph, and every subgraph and function body that it can reach. */
export function reachableGraphs(main: GraphProto, model: ModelProto): Partial<GraphProto>[] {
  const bodies = functionsOf(model);
  const reached = new Set<GraphProto | FunctionProto>([main]);
  for (const { node: nodes } of reached) {
    for (const node of nodes) for (const graph of innerGraphs(node, bodies)) reached.add(graph);
  }
  return [...reached].map((graph) => ('initializer' in graph ? graph : { node: graph.node }));
}

export function compileModel(main: GraphProto, model: ModelProto, watch?: Watch): Subgraph {
  const functions = functionsOf(model);
  const used = reachableGraphs(main, model).flatMap(({ node = [] }) => node.map(operatorOf));
  const unsupported = [...new Set(used)].filter((name) => !functions.has(name) && !Object.hasOwn(IMPORTERS, name));
  if (unsupported.length) throw new UnsupportedError(`unsupported ONNX operators: ${unsupported.sort().join(', ')}`);
  const inner = ({ node }: GraphProto | FunctionProto) => node.flatMap((each) => innerGraphs(each, functions));
  expansionCheck(({ node }) => node.length, inner)(main);
  const shared = { functions, watch, nodes: 0 };
  return compileGraph(main, { opset: opsetIn(model.opsetImport), passed: new Map(), depth: 0, model: shared });
}
