/** Runs MindIR's graphs under the current builder. Calls are inlined, and only a choice becomes control flow. */

import { FormatError } from '../../core/errors.ts';
import { withOrigin } from '../../graph/trace.ts';
import { check } from '../../ops/primitives/primitive.ts';
import { Value } from '../../ops/value.ts';
import { checkExpanded, expansionCheck } from '../expansion.ts';
import type { Watch } from '../reader.ts';
import { inlined, spellOperand } from '../rehearsal.ts';
import { declaredResults } from './attributes.ts';
import { Forks } from './branches.ts';
import { describeItem, flattenItem, type Item, kindOf, NONE, partsOf, spellItem, term, valuesIn } from './items.ts';
import { Operation } from './operation.ts';
import { applyOperator } from './operators/index.ts';
import type { Operators } from './operators/operator.ts';
import { namesOf, operandsOf, type Program, resolveScopes, type Scope, type Statement } from './program.ts';

const isFunction = (item: Item): boolean => ['closure', 'partial', 'choice'].includes(kindOf(item));

/** A graph's result, and what each of its names stood for. */
export interface Run {
  readonly result: Item;
  readonly lookUp: (name: string) => Item;
}

export class Interpreter {
  readonly #program: Program;
  readonly #weights: ReadonlyMap<string, Value>;
  readonly #scopes: ReadonlyMap<string, Scope>;
  readonly #extra: Operators;
  readonly #forks: Forks;
  /** Sees the calls by name. Those of functions that are passed around are counted as they happen. */
  readonly #checkExpansion = expansionCheck<Scope>(
    ({ steps }) => steps.length,
    ({ steps }) => steps.flatMap((step) => this.#calleeOf(step) ?? []),
  );
  readonly #watch: Watch | undefined;
  #depth = 0;
  #branchDepth = 0;
  #inlined = 0;

  constructor(program: Program, weights: ReadonlyMap<string, Value>, extra: Operators = {}, watch?: Watch) {
    this.#watch = watch;
    this.#extra = extra;
    this.#program = program;
    this.#weights = weights;
    this.#scopes = resolveScopes(program);
    this.#forks = new Forks((option, args) => this.#enter(option, args), weights.values());
  }

  runMain(args: readonly Item[]): Run {
    return this.#run(this.#program.main.name ?? '', [], args);
  }

  /** The graph that a statement calls, directly or through a Partial. */
  #calleeOf(step: string): Scope | undefined {
    const { statements } = this.#program;
    const callee = statements.get(step)?.callee;
    const maker = callee && statements.get(callee);
    const name = maker && maker.origin.operator === 'Partial' ? maker.node.inputs[0] : callee;
    return name ? this.#scopes.get(name) : undefined;
  }

  #run(name: string, captured: readonly Item[], args: readonly Item[]): Run {
    const scope = this.#scopes.get(name);
    if (!scope?.graph.outputs.length) throw new FormatError(`the graph "${name}" has no output`);
    const { inputs, outputs } = scope.graph;
    check(args.length === inputs.length, `the graph "${name}" takes ${inputs.length} arguments, not ${args.length}`);
    const given = [...captured, ...args];
    const locals = new Map([...scope.captured, ...namesOf(inputs)].map((local, i) => [local, given[i]]));
    const lookUp = (used: string): Item => {
      const item = locals.get(used) ?? this.#weights.get(used) ?? this.#program.constants.get(used);
      if (!item) throw new FormatError(`"${used}" is used where it is not defined`);
      return item;
    };
    if (this.#depth) this.#inlined += scope.steps.length + 1;
    this.#checkExpansion(scope);
    for (const step of scope.steps) {
      const [inner, statement] = [this.#scopes.get(step), this.#program.statements.get(step)];
      if (inner) locals.set(step, term('closure', [...inner.captured].map(lookUp), step));
      else if (statement) locals.set(step, this.#watched(statement, lookUp));
    }
    const results = namesOf(outputs).map(lookUp);
    return { result: results.length === 1 ? results[0] : term('tuple', results), lookUp };
  }

  #enter(option: Item, args: Item): Item {
    this.#branchDepth++;
    try {
      return kindOf(args) === 'none' ? option : this.#call(option, partsOf(args));
    } finally {
      this.#branchDepth--;
    }
  }

  #watched(statement: Statement, lookUp: Run['lookUp']): Item {
    const watch = this.#watch;
    if (!watch) return withOrigin(statement.origin, () => this.#execute(statement, lookUp));
    // Each call of a function gets origins of its own, by which a watcher tells its nodes from those of the others.
    const origin = { ...statement.origin };
    return withOrigin(origin, () => {
      const result = this.#execute(statement, lookUp);
      if (!['tensor', 'scalar', 'tuple'].includes(kindOf(result))) return result;
      const inputs = operandsOf(statement).map(lookUp).flatMap(valuesIn);
      const { values: outputs, refill } = flattenItem(result);
      return refill(watch({ origin, inputs, outputs, names: [], isNested: this.#branchDepth > 0 }));
    });
  }

  #execute({ node, origin, attributes, callee }: Statement, lookUp: Run['lookUp']): Item {
    const inputs = node.inputs.map(lookUp);
    if (callee) return this.#call(lookUp(callee), inputs);
    const result = applyOperator(
      origin.operator,
      new Operation(inputs, attributes, declaredResults(node)),
      this.#extra,
    );
    // A choice between functions waits for its call, and one between data is made at once.
    const isChoiceOfData = kindOf(result) === 'choice' && !partsOf(result).slice(1).every(isFunction);
    return isChoiceOfData ? this.#choose(result, NONE) : result;
  }

  #choose(choice: Item, args: Item): Item {
    const [selector, ...options] = partsOf(choice);
    check(selector instanceof Value, 'its selector is no tensor');
    return this.#forks.choose(selector, options, args);
  }

  #call(callee: Item, args: readonly Item[]): Item {
    if (callee instanceof Value || !isFunction(callee)) throw new FormatError(`${describeItem(callee)} is no function`);
    if (!this.#depth) this.#inlined = 0;
    checkExpanded(this.#inlined, this.#depth + 1);
    const { kind, parts, label } = callee;
    this.#depth++;
    try {
      if (kind === 'partial') return this.#call(parts[0], [...parts.slice(1), ...args]);
      if (kind === 'choice') return this.#choose(callee, term('tuple', args));
      // In a branch, the calls that are made tell which forks it leads to.
      const key = () => (this.#branchDepth ? undefined : spellItem(term('tuple', [callee, ...args]), spellOperand));
      return inlined(key, () => this.#run(label, parts, args).result);
    } finally {
      this.#depth--;
    }
  }
}
