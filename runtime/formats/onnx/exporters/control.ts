/** Calls become If, or Loop where a branch does nothing after it comes back to the same call. */

import type { Graph } from '../../../graph/graph.ts';
import { optimize } from '../../../graph/passes/index.ts';
import { trace } from '../../../graph/trace.ts';
import { applyAll } from '../../../ops/builder.ts';
import { defer, joinTypes, spellTypes, type Types } from '../../../ops/composites/control.ts';
import type { Body, CallAttrs } from '../../../ops/primitives/control.ts';
import { Value } from '../../../ops/value.ts';
import type { Draft } from '../../protobuf.ts';
import { Emitter, type Exporters, type Held, refuse } from '../emitter.ts';
import { writePort } from '../ports.ts';
import type { GraphProto, ValueInfoProto } from '../schema.ts';

interface Written {
  readonly graph: Draft<GraphProto>;
  /** The types of its outputs. */
  readonly types: Types;
}

const MAX_NESTING = 32;

/** What the body of a Loop gets before its state: the number of the round, and the condition. */
const COUNTERS: Types = [
  { dtype: 'int64', shape: [] },
  { dtype: 'bool', shape: [] },
];

/** `body` as a subgraph. `args` says which tensors, of its own `input` or from outside, hold its arguments. */
function subgraphOf(body: Graph, args: readonly Held[], input: Draft<ValueInfoProto>[], { model }: Emitter): Written {
  const emitter = new Emitter(model);
  const { inputs, outputs } = optimize(body, model.evaluate);
  for (const [i, value] of inputs.entries()) emitter.bind(value, args[i]);
  const names = outputs.map((value) => emitter.emit('Identity', [value]));
  const types = outputs.map((value) => emitter.typed(value).type);
  const output = names.map((name, i) => writePort({ name, dtype: types[i]?.dtype }));
  return { graph: { name: model.names.claim('body'), node: emitter.nodes, input, output }, types };
}

/** Traces a body that sees those of `args` that are constant as such. */
function traceFor(body: Body, args: readonly Value[], { model }: Emitter): Graph {
  const types = args.map(({ type }) => type);
  return trace(types, (inputs) => body(inputs.map((input, i) => (args[i].constant ? args[i] : input))), model.evaluate);
}

function emitIf([selector, ...args]: readonly Value[], attrs: CallAttrs, emitter: Emitter): Value[] {
  const [first, ...others] = attrs.branches;
  const later: Body = ([index, ...operands]) =>
    others.length === 1
      ? others[0](operands)
      : applyAll('call', [index.sub(1), ...operands], { ...attrs, branches: others });
  const held = [selector, ...args].map((input) => (input.constant ? { name: '' } : emitter.hold(input)));
  const yes = subgraphOf(traceFor(later, [selector, ...args], emitter), held, [], emitter);
  const no = subgraphOf(traceFor(first, args, emitter), held.slice(1), [], emitter);
  const attributes = { then_branch: { g: yes.graph }, else_branch: { g: no.graph } };
  const names = emitter.emitAll(no.types.length, 'If', [selector.cast('bool')], attributes);
  return names.map((name, i) => emitter.valueFor(name, joinTypes(yes.types[i], no.types[i])));
}

/** The selector and the arguments with which a branch, as the last thing it does, comes back to `branches`. */
function nextRound(branch: Body, state: readonly Value[], branches: readonly Body[]): readonly Value[] | undefined {
  let results = branch(state);
  for (let depth = 0; depth < MAX_NESTING; depth++) {
    const tail = results[0]?.node;
    if (tail?.op !== 'call' || results.some((value, i) => value !== tail.outputs[i])) return undefined;
    if (branches.every((body, i) => body === tail.attrs.branches[i])) return tail.inputs;
    const [selector, ...args] = tail.inputs;
    const next = selector.constant && tail.attrs.branches[selector.numbers()[0]];
    if (!next) return undefined;
    results = next(args);
  }
  return undefined;
}

/** The types that cover the state in every round of a branch, if that branch is a loop's body. */
function loopTypes(branch: Body, args: readonly Value[], branches: readonly Body[]): Types | undefined {
  let types: Types = args.map(({ type }) => type);
  for (;;) {
    const standIns = types.map((type) => new Value(type));
    const next = nextRound(branch, standIns, branches)?.slice(1);
    if (!next) return undefined;
    const joined = types.map((type, i) => joinTypes(type, next[i].type));
    if (spellTypes(joined) === spellTypes(types)) return types;
    types = joined;
  }
}

function emitLoop(
  inputs: readonly Value[],
  branches: readonly Body[],
  index: number,
  types: Types,
  emitter: Emitter,
): Value[] {
  const { model } = emitter;
  const [selector, ...args] = inputs;
  const goesOn = (choice: Value) => choice.cast('bool').equal(index).reshape([]);
  const round: Body = (state) => {
    const [choice, ...next] = nextRound(branches[index], state, branches) ?? [];
    return [...defer([choice], 1, ([known]) => [goesOn(known)]), ...next];
  };
  const ports = [...COUNTERS, ...types].map((type) => ({ name: model.names.claim('state'), ...type }));
  const { graph } = subgraphOf(trace(types, round, model.evaluate), ports.slice(2), ports.map(writePort), emitter);
  const names = emitter.emitAll(args.length, 'Loop', ['', goesOn(selector), ...args], { body: { g: graph } });
  return branches[1 - index](names.map((name, i) => emitter.valueFor(name, types[i])));
}

function emitCall(inputs: readonly Value[], attrs: CallAttrs, emitter: Emitter): Value[] {
  const [selector, ...args] = inputs;
  const { branches, recursive } = attrs;
  for (const index of recursive && branches.length === 2 ? [1, 0] : []) {
    const types = loopTypes(branches[index], args, branches);
    if (types?.includes(undefined)) refuse('the state of its loop must keep its dtypes and ranks');
    if (types) return emitLoop(inputs, branches, index, types, emitter);
  }
  const chosen = branches.length === 1 ? branches[0] : selector.constant && branches[selector.numbers()[0]];
  return chosen ? chosen(args) : emitIf(inputs, attrs, emitter);
}

export const CONTROL: Pick<Exporters, 'call' | 'deferred' | 'external' | 'cachedAttention'> = {
  cachedAttention: () => refuse('a key-value cache has no place in a file'),
  external: ({ attrs }) => refuse(`ONNX has no operator for ${attrs.key}`),
  call({ inputs, attrs }, emitter) {
    const { open } = emitter.model;
    const [first] = attrs.branches;
    if (open.includes(first) || open.length > MAX_NESTING) refuse('ONNX has no recursion, and this is no plain loop');
    open.push(first);
    const operands = inputs.map((input) => emitter.typed(input));
    const results = emitCall(operands, attrs, emitter);
    for (const result of results) emitter.hold(result);
    open.pop();
    return results;
  },
  // It may only have been waiting for the types of a call's results.
  deferred: ({ inputs, attrs }, emitter) => attrs.body(inputs.map((input) => emitter.typed(input))),
};
