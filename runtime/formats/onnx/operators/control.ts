import { FormatError, SporeError, UnsupportedError } from '../../../core/errors.ts';
import type { TensorType } from '../../../core/ndarray.ts';
import { span } from '../../../core/shape.ts';
import { cond, defer, resultTypes, whileLoop } from '../../../ops/composites/control.ts';
import { concat, flip, full, iota, moveAxis, squeeze, stack, unsqueeze } from '../../../ops/composites/shape.ts';
import type { Body } from '../../../ops/primitives/control.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import { ints, scalar, type Value } from '../../../ops/value.ts';
import {
  type Attributes,
  type Importers,
  importer,
  int,
  intList,
  need,
  numberIn,
  type Scope,
  type Subgraph,
  subgraph,
  unrolled,
} from '../importer.ts';
import { readPort } from '../ports.ts';

/** A body may capture only constants, so the rest of a scope must be passed to it. `rebuild` takes that rest back. */
function close(scope: Scope): { passed: Value[]; rebuild: (args: readonly Value[]) => Scope } {
  const constants = [...scope].filter(([, value]) => value.constant);
  const variables = [...scope].filter(([, value]) => !value.constant);
  const names = variables.map(([name]) => name);
  return {
    passed: variables.map(([, value]) => value),
    rebuild: (args) => new Map([...constants, ...names.map((name, i) => [name, args[i]] as const)]),
  };
}

function branch(predicate: Value, branches: readonly Subgraph[], scope: Scope, count: number): Value[] {
  if (branches.some(({ inputCount, outputs }) => inputCount || outputs.length < count)) {
    throw new FormatError(`each branch must have no inputs and ${count} outputs`);
  }
  const { passed, rebuild } = close(scope);
  const [yes, no] = branches.map(
    (graph): Body =>
      (args) =>
        graph.apply([], rebuild(args)).slice(0, count),
  );
  try {
    return cond(predicate, yes, no, passed, count);
  } catch (error) {
    // A branch need not make sense for shapes at which it is never taken. Only the one that runs may fail.
    if (!(error instanceof SporeError)) throw error;
    return (numberIn(predicate) ? yes : no)(passed);
  }
}

interface Iteration {
  /** The greatest number of trips, as an int64 scalar. */
  readonly limit: Value;
  readonly proceed: Value;
  readonly carried: readonly Value[];
  readonly invariants: readonly Value[];
  /** What the body says about the rows that it appends, for a loop that never runs. */
  readonly rows: Subgraph['outputs'];
  /** Gives whether to go on, the next carried values, and one row for each scan output. */
  trip(index: Value, carried: readonly Value[], invariants: readonly Value[]): Value[];
}

const noRows = ({ dtype = 'float32', shape = [] }: Partial<TensorType>): Value =>
  full([0, ...shape.map((size) => size || 0)], 0, dtype);

/**
 * Writes a row into a table, which doubles when it is full. Each new size needs a new plan, so growing by single rows
 * would need one for every trip. The table takes its type from the row, since an empty one could only guess it.
 */
const writeRow: Body = ([table, row, trip]) => {
  const [index, capacity] = [ints([trip]), ints([table.dim(0)])];
  const spare = full([index.equal(capacity).where(capacity.add(1), 0), ...row.dims()], 0, row.dtype);
  const roomy = concat([table.cast(row.dtype).reshape([capacity, ...row.dims()]), spare], 0);
  const isTarget = unsqueeze(iota(roomy.dim(0)).equal(index), span(1, roomy.rank));
  return [isTarget.where(row, roomy)];
};

/** The last carried values, and then the scan outputs. */
function iterate({ limit, proceed, carried, invariants, rows, trip }: Iteration): Value[] {
  const [carriedCount, invariantCount] = [carried.length, invariants.length];
  const firstTable = carriedCount + invariantCount;
  const runTrip: Body = ([index, ...rest]) =>
    trip(index, rest.slice(0, carriedCount), rest.slice(carriedCount, firstTable));
  const start = scalar(0, 'int64');
  const types = [start, ...carried, ...invariants].map(({ type }) => type);
  const rowTypes = rows.length ? resultTypes(runTrip, types, 1 + carriedCount + rows.length).slice(-rows.length) : [];
  const tables = rowTypes.map((type, i) => noRows(type ?? readPort(rows[i])));

  const step: Body = ([end, , index, ...rest]) => {
    const [again, ...results] = runTrip([index, ...rest]);
    const counters = defer([again, index], 2, ([flag, count]) => [flag.reshape([]), count.add(1)]);
    const grown = rest
      .slice(firstTable)
      .flatMap((table, i) => defer([table, results[carriedCount + i], index], 1, writeRow));
    return [end, ...counters, ...results.slice(0, carriedCount), ...rest.slice(carriedCount, firstTable), ...grown];
  };
  const initial = [limit, proceed, start, ...carried, ...invariants, ...tables];
  const [, , trips, ...last] = whileLoop(([end, again, index]) => again.binary('and', index.less(end)), step, initial);
  const filled = last
    .slice(firstTable)
    .flatMap((table) => defer([table, trips], 1, ([all, n]) => [all.slice(0, 0, n)]));
  return [...last.slice(0, carriedCount), ...filled];
}

function loop([limit, condition, ...given]: readonly Value[], body: Subgraph, scope: Scope): Value[] {
  if (!limit && !condition) throw new UnsupportedError('it has neither a trip count nor a condition, so it never ends');
  const carried = given.map((value) => need(value, 'initial value'));
  if (body.inputCount !== carried.length + 2 || body.outputs.length <= carried.length) {
    throw new FormatError(`its body does not fit ${carried.length} carried values`);
  }
  const { passed, rebuild } = close(scope);
  const [yes, isCounted] = [scalar(1, 'bool'), !condition];
  return iterate({
    limit: limit?.reshape([]) ?? scalar(Infinity, 'int64'),
    proceed: condition?.reshape([]) ?? yes,
    carried,
    invariants: passed,
    rows: body.outputs.slice(1 + carried.length),
    trip(index, state, invariants) {
      const results = body.apply([index, yes, ...state], rebuild(invariants));
      return isCounted ? results.with(0, yes) : results;
    },
  });
}

const SCAN = {
  body: subgraph.required,
  num_scan_inputs: int.required,
  scan_input_axes: intList([]),
  scan_input_directions: intList([]),
  scan_output_axes: intList([]),
  scan_output_directions: intList([]),
  /** Opset 8's name for the directions of the inputs. */
  directions: intList.optional,
};

const rowAt = (sequence: Value, index: Value): Value => defer([sequence, index], 1, ([x, i]) => [x.gather(i)])[0];

function scan(inputs: readonly Value[], attributes: Attributes<typeof SCAN>, scope: Scope): Value[] {
  const { body, num_scan_inputs: count, scan_input_axes, scan_output_axes, scan_output_directions } = attributes;
  const carriedCount = inputs.length - count;
  if (count < 1 || carriedCount < 0 || body.inputCount !== inputs.length || body.outputs.length < carriedCount) {
    throw new FormatError(`its body does not fit ${inputs.length} inputs, of which ${count} are scanned`);
  }
  const sequences = inputs.slice(carriedCount).map((sequence, i) => {
    const front = moveAxis(sequence, scan_input_axes[i] ?? 0, 0);
    return (attributes.directions ?? attributes.scan_input_directions)[i] ? flip(front, 0) : front;
  });
  for (const sequence of sequences.slice(1))
    check(sequence.size(0) === sequences[0].size(0), 'its inputs differ in length');
  const { passed, rebuild } = close(scope);
  const yes = scalar(1, 'bool');
  const results = iterate({
    limit: ints([sequences[0].dim(0)])
      .reshape([])
      .cast('int64'),
    proceed: yes,
    carried: inputs.slice(0, carriedCount),
    invariants: [...sequences, ...passed],
    rows: body.outputs.slice(carriedCount),
    trip(index, state, invariants) {
      const elements = invariants.slice(0, count).map((sequence) => rowAt(sequence, index));
      return [yes, ...body.apply([...state, ...elements], rebuild(invariants.slice(count)))];
    },
  });
  const place = (table: Value, i: number) =>
    defer([table], 1, ([rows]) => [
      moveAxis(scan_output_directions[i] ? flip(rows, 0) : rows, 0, scan_output_axes[i] ?? 0),
    ]);
  return [...results.slice(0, carriedCount), ...results.slice(carriedCount).flatMap(place)];
}

/** In opset 8, every input and output has a batch axis in front. */
function scanBatches(inputs: readonly Value[], attributes: Attributes<typeof SCAN>, scope: Scope): Value[] {
  const batch = need(inputs[0], 'input').size(0);
  check(batch > 0, 'its batch is empty');
  const run = (b: number) => {
    const items = inputs.map((input) => squeeze(input.slice(0, b, b + 1), 0));
    return scan(items, attributes, scope);
  };
  const runs = unrolled(batch, 'sequences', (steps) => steps.map(run));
  // A rehearsal makes only the first run.
  const joined: Body = (parts) => [
    parts.length < batch ? parts[0].broadcast([batch, ...parts[0].dims()]) : stack(parts, 0),
  ];
  const across = (i: number) => runs.map((results) => results[i]);
  return runs[0].flatMap((_, i) => defer(across(i), 1, joined));
}

const IF = { then_branch: subgraph.required, else_branch: subgraph.required };

export const CONTROL: Importers = {
  If: importer(1, IF, ([predicate], { then_branch, else_branch }, { scope, outputCount }) =>
    branch(predicate, [then_branch, else_branch], scope, outputCount),
  ),
  Loop: importer([0, Infinity], { body: subgraph.required }, (inputs, { body }, { scope }) =>
    loop(inputs, body, scope),
  ),
  Scan: importer([0, Infinity], SCAN, (inputs, attributes, { opset, scope }) => {
    if (opset < 9 && inputs[0]) throw new UnsupportedError('the input sequence_lens is not supported');
    const given = inputs.slice(Number(opset < 9)).map((input) => need(input, 'input'));
    return (opset < 9 ? scanBatches : scan)(given, attributes, scope);
  }),
};
