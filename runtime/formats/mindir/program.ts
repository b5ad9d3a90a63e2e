/**
 * Resolves a model's names, which all share one namespace, and orders the work of each graph.
 * A graph may use names of the graphs around it. The exporter lists a node under the first graph that needs it, which
 * may be a sibling of another that does, and possibly after the point where an inner graph is called.
 */
import { FormatError, located } from '../../core/errors.ts';
import type { Origin } from '../../ops/primitives/index.ts';
import { isAbstract, readAttribute } from './attributes.ts';
import type { Item } from './items.ts';
import { type AttributeProto, type GraphProto, type ModelProto, type NodeProto, REFERENCE } from './schema.ts';

export interface Statement {
  readonly node: NodeProto;
  readonly origin: Origin;
  readonly attributes: ReadonlyMap<string, Item>;
  /** The name of the function, if this is a call. */
  readonly callee: string | undefined;
}

export interface Program {
  readonly main: GraphProto;
  readonly graphs: Map<string, GraphProto>;
  readonly statements: Map<string, Statement>;
  readonly constants: Map<string, Item>;
  /** The graph that lists each input and statement. */
  readonly owners: Map<string, GraphProto>;
}

export interface Scope {
  readonly graph: GraphProto;
  /** The names that it takes from the graphs around it. */
  readonly captured: Set<string>;
  /** The statements and closures that it makes, each after those that it needs. */
  readonly steps: string[];
}

const readAttributes = (attributes: readonly AttributeProto[]): Map<string, Item> =>
  new Map(attributes.map((attribute) => [attribute.name ?? '', readAttribute(attribute)]));

export const namesOf = (infos: GraphProto['inputs']): string[] => infos.map(({ name }) => name ?? '');

export const operandsOf = ({ node, callee }: Statement): string[] => (callee ? [callee, ...node.inputs] : node.inputs);

export function readProgram(model: ModelProto, main: GraphProto): Program {
  const graphs = new Map([...model.functions, main].map((graph) => [graph.name ?? '', graph]));
  const program: Program = { main, graphs, statements: new Map(), constants: new Map(), owners: new Map() };
  const primitives = new Map(
    model.primitives.map(({ name, opType, attributes }) => [
      REFERENCE + name,
      { operator: opType ?? '', attributes: readAttributes(attributes) },
    ]),
  );

  function define(node: NodeProto, name: string, graph: GraphProto): void {
    const { opType = '', attributes } = node;
    if (opType === 'Constant') {
      if (!attributes.length) throw new FormatError('it has no value');
      program.constants.set(name, readAttribute(attributes.find((field) => field.name === 'value') ?? attributes[0]));
      return;
    }
    if (program.owners.has(name)) throw new FormatError('it is defined twice');
    const primitive = primitives.get(opType);
    const callee = !primitive && opType.startsWith(REFERENCE) ? opType.slice(REFERENCE.length) : undefined;
    const own = readAttributes(attributes.filter((attribute) => !isAbstract(attribute)));
    // Up to 1.6, an operator that has a signature may carry the compiler's prefix.
    const operator = callee ? 'call' : (primitive?.operator ?? opType).replace(/^S[-_]Prim[-_]/, '');
    program.owners.set(name, graph);
    program.statements.set(name, {
      node,
      callee,
      origin: { name: node.scopedName || name, operator },
      attributes: primitive && !own.size ? primitive.attributes : new Map([...(primitive?.attributes ?? []), ...own]),
    });
  }

  for (const graph of graphs.values()) {
    for (const name of namesOf(graph.inputs)) program.owners.set(name, graph);
    for (const node of graph.nodes) {
      if (node.outputs.length !== 1) throw new FormatError(`a node has ${node.outputs.length} outputs instead of one`);
      located(`node "${node.outputs[0]}"`, () => define(node, node.outputs[0], graph));
    }
  }
  return program;
}

/** The names that the statements and outputs listed under a graph refer to. */
function namesUsedBy(graph: GraphProto, { statements }: Program): string[] {
  const listed = graph.nodes.flatMap(({ outputs }) => statements.get(outputs[0]) ?? []);
  return [...listed.flatMap(operandsOf), ...namesOf(graph.outputs)];
}

export function undefinedNames(program: Program): string[] {
  const { graphs, owners, constants } = program;
  const used = [...graphs.values()].flatMap((graph) => namesUsedBy(graph, program));
  return used.filter((name) => !graphs.has(name) && !owners.has(name) && !constants.has(name));
}

/** How many references lead from the main graph to each other. A graph is deeper than those around it. */
function depthsOf(program: Program): Map<GraphProto, number> {
  const depths = new Map([[program.main, 0]]);
  for (const [graph, depth] of depths) {
    for (const name of namesUsedBy(graph, program)) {
      const inner = program.graphs.get(name);
      if (inner && !depths.has(inner)) depths.set(inner, depth + 1);
    }
  }
  return depths;
}

interface Search extends Scope {
  readonly needs: Set<string>;
  readonly referrers: Search[];
}

/** Follows each graph's needs back from its outputs. Whoever refers to a graph also needs all that it captures. */
function findCaptures(program: Program): Map<string, Scope> {
  const depths = depthsOf(program);
  const isOutside = (name: string, { graph }: Scope) =>
    (depths.get(program.owners.get(name) ?? graph) ?? Infinity) < (depths.get(graph) ?? Infinity);
  const scopes = new Map<string, Search>();
  const queue: [Search, string][] = [];
  for (const graph of depths.keys()) {
    const scope: Search = { graph, captured: new Set(), steps: [], needs: new Set(), referrers: [] };
    scopes.set(graph.name ?? '', scope);
    for (const output of namesOf(graph.outputs)) queue.push([scope, output]);
  }
  for (const [scope, name] of queue) {
    if (scope.needs.has(name)) continue;
    scope.needs.add(name);
    const [inner, statement] = [scopes.get(name), program.statements.get(name)];
    if (inner) {
      inner.referrers.push(scope);
      for (const captured of inner.captured) queue.push([scope, captured]);
    } else if (isOutside(name, scope)) {
      scope.captured.add(name);
      for (const referrer of scope.referrers) queue.push([referrer, name]);
    } else if (statement) for (const operand of operandsOf(statement)) queue.push([scope, operand]);
  }
  return scopes;
}

/** The scope of each graph that the main one leads to, by name. */
export function resolveScopes(program: Program): Map<string, Scope> {
  const scopes = findCaptures(program);
  const needsOf = (name: string): string[] | undefined => {
    const [inner, statement] = [scopes.get(name), program.statements.get(name)];
    return inner ? [...inner.captured] : statement && operandsOf(statement);
  };
  for (const { graph, captured, steps } of scopes.values()) {
    const [done, open] = [new Set([...captured, ...namesOf(graph.inputs)]), new Set<string>()];
    const stack = namesOf(graph.outputs).reverse();
    while (stack.length) {
      const name = stack[stack.length - 1];
      const needs = done.has(name) ? undefined : needsOf(name);
      if (needs && !open.has(name)) {
        open.add(name);
        for (const need of needs.toReversed()) {
          if (open.has(need) && !done.has(need)) throw new FormatError(`node "${need}" depends on its own result`);
          stack.push(need);
        }
        continue;
      }
      if (needs) steps.push(name);
      done.add(name);
      stack.pop();
    }
  }
  return scopes;
}
