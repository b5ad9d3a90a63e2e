/** Reads MindIR of a training step as a graph without effects. */
import { UnsupportedError } from '../../core/errors.ts';
import { span } from '../../core/shape.ts';
import { findPredictions, LEARNING_RATE, type TrainingStep } from '../../graph/step.ts';
import { tracing } from '../../graph/trace.ts';
import { apply } from '../../ops/builder.ts';
import { sparseCrossEntropy } from '../../ops/composites/cross-entropy.ts';
import { toChannelsFirst, toChannelsLast } from '../../ops/composites/shape.ts';
import { adam, applyMomentum, assign, assignAdd, sgd, UPDATES } from '../../ops/composites/updates.ts';
import { Value } from '../../ops/value.ts';
import type { ReadOptions } from '../reader.ts';
import { Interpreter } from './interpreter.ts';
import { term, valuesIn } from './items.ts';
import type { Operation } from './operation.ts';
import { settingsOf } from './operators/convolution.ts';
import { type Build, isChannelsLast, type Operators, structured } from './operators/operator.ts';
import { classic } from './operators/pooling.ts';
import { perAxis } from './operators/window.ts';
import { readInputs, readOutputs, weightNamer, withFormats } from './ports.ts';
import { type Program, resolveScopes } from './program.ts';
import { readParts } from './read.ts';

/** Applies a channels-last primitive to the inputs at these positions. */
function onImages(op: Operation, positions: readonly number[], compute: (images: Value[]) => Value): Value {
  const images = positions.map((position) => op.tensor(position));
  return isChannelsLast(op) ? compute(images) : toChannelsFirst(compute(images.map(toChannelsLast)));
}

/** (x, y, dy) */
const poolGradient =
  (kind: 'max' | 'mean'): Build =>
  (op) =>
    onImages(op, [0, 2], (images) => apply('poolGrad', images, classic(op, kind, 2, 3)));

const GRADIENTS: Operators = {
  Conv2DBackpropFilter: (op) =>
    onImages(op, [1, 0], (images) =>
      apply('convFilterGrad', images, { ...settingsOf(op, 2), kernel: perAxis(op.attr('kernel_size'), 2) }),
    ),
  ReluGrad: (op) => op.tensor(1).greater(0).where(op.x, 0),
  BiasAddGrad: (op) => {
    const dy = isChannelsLast(op, 1) ? op.x : toChannelsLast(op.x);
    return dy.sum(span(0, dy.rank - 1));
  },
  SparseSoftmaxCrossEntropyWithLogits: (op) => sparseCrossEntropy(op.x, op.tensor(1), op.attr('is_grad').flag()),
  MaxPoolGrad: poolGradient('max'),
  AvgPoolGrad: poolGradient('mean'),
};

/** The operators that read and write parameters. They keep the latest value of each in `latest`. */
function effectsOn(latest: Map<Value, Value>): Operators {
  const load = (x: Value) => latest.get(x) ?? x;
  const update = (name: string, count: number, compute: (operands: Value[], op: Operation) => Value[]) => ({
    [name]: structured((op) => {
      const operands = span(0, count).map((position) => op.tensor(position));
      const results = compute(operands.map(load), op);
      for (const [i, position] of UPDATES[name]?.changes.entries() ?? []) latest.set(operands[position], results[i]);
      return name === 'Adam' ? term('tuple', results) : results[0];
    }),
  });
  return {
    Load: structured(({ x }) => load(x)),
    ...update('Assign', 2, assign),
    ...update('AssignAdd', 2, assignAdd),
    ...update('Adam', 10, (operands, op) => adam(operands, op.arg(11, 'use_nesterov').flag())),
    ...update('ApplyMomentum', 5, (operands, op) => {
      op.attr('gradient_scale').require(1);
      return applyMomentum(operands, op.attr('use_nesterov').flag());
    }),
    ...update('SGD', 6, (operands, op) =>
      sgd(operands, op.attr('nesterov').flag(), op.attr('dampening').number(0), op.attr('weight_decay').number(0)),
    ),
  };
}

/** The statements of the main graph, in the order in which they run. */
function statementsOf(program: Program) {
  const steps = resolveScopes(program).get(program.main.name ?? '')?.steps ?? [];
  return steps.flatMap((name) => {
    const statement = program.statements.get(name);
    return statement ? { ...statement.origin, inputs: statement.node.inputs, outputs: [name] } : [];
  });
}

export async function readStepMindIR(bytes: Uint8Array, options: ReadOptions): Promise<TrainingStep> {
  const latest = new Map<Value, Value>();
  const operators = { ...GRADIENTS, ...effectsOn(latest) };
  const { main, program, weights } = await readParts(bytes, options, operators);
  if (program.graphs.size > 1) throw new UnsupportedError('a training step with control flow is not supported');
  const statements = statementsOf(program);
  const targets = new Set(
    statements.flatMap(({ operator, inputs }) => UPDATES[operator]?.changes.map((i) => inputs[i]) ?? []),
  );
  if (!targets.size)
    throw new UnsupportedError('this is no training step, as it updates no weight; export a TrainOneStepCell');
  const stray = [...targets].find((name) => !weights.has(name));
  if (stray) throw new UnsupportedError(`it assigns to "${stray}", which is no parameter`);

  const keyOf = weightNamer(main);
  const open = [...weights]
    .map(([name, stored]) => ({ name, key: keyOf(name), stored, value: new Value(stored.type) }))
    .filter(({ name, key }) => targets.has(name) || key === LEARNING_RATE);
  for (const { name, value } of open) weights.set(name, value);
  const { args, ports } = readInputs(main.inputs);
  const run = tracing(() => new Interpreter(program, weights, operators).runMain(args));
  const predictions = findPredictions(statements.filter(({ operator }) => operator !== 'Load')).flatMap((name) =>
    valuesIn(run.lookUp(name)),
  );
  const changed = open.filter(({ name }) => targets.has(name));
  const graph = {
    inputs: [...valuesIn(term('tuple', args)), ...open.map(({ value }) => value)],
    outputs: [...valuesIn(run.result), ...predictions, ...changed.map(({ value }) => latest.get(value) as Value)],
  };
  return {
    graph,
    inputs: withFormats(ports, graph),
    outputs: readOutputs(program, run),
    weights: new Map(open.map(({ key, stored }) => [key, stored.read()])),
    predictionCount: predictions.length,
    changed: changed.map(({ key }) => key),
  };
}
