/** From a cell that trains to a step that a writer takes. */
import { isFloat } from '../core/dtype.ts';
import { UnsupportedError } from '../core/errors.ts';
import type { TrainingStep } from '../graph/step.ts';
import type { Value } from '../ops/value.ts';
import { close } from '../tensor/closure.ts';
import { operandsIn, tensorsIn, withValues } from '../tensor/tree.ts';
import { typeOfSpec } from './cell/inputs.ts';
import { bind, inMode, portsOf } from './freeze.ts';
import { type StepCell, WithLossCell } from './steps.ts';

/** The step in training mode, beside its predictions in inference mode. Only a WithLossCell tells what those are. */
export function freezeStep(step: StepCell, args: readonly unknown[]): TrainingStep {
  const { network } = step;
  const types = tensorsIn(args).map(typeOfSpec);
  let predictions: Value[] = [];
  const closure = close((inputs) => {
    const columns = withValues(args, inputs);
    if (network instanceof WithLossCell)
      predictions = operandsIn(inMode(step, false, () => network.backbone(...columns.slice(0, -1))));
    return [...operandsIn(inMode(step, true, () => step(...columns))), ...predictions];
  }, types);

  const { reads, writes } = closure;
  const named = Object.entries(step.parametersDict()).filter(
    ([, { dtype, slot }]) => writes.includes(slot) || (isFloat(dtype) && reads.includes(slot)),
  );
  const slots = named.map(([, { slot }]) => slot);
  if (!writes.every((slot) => slots.includes(slot))) {
    throw new UnsupportedError(
      'a step that draws random numbers, as Dropout does, or assigns to a tensor that is none of its parameters, cannot be exported',
    );
  }
  const graph = bind(closure, types, slots);
  const weights = new Map(named.map(([name, parameter]) => [name, parameter.array()]));
  return {
    graph,
    weights,
    inputs: portsOf(graph.inputs.slice(0, types.length), 'input', weights),
    outputs: portsOf(
      graph.outputs.slice(0, graph.outputs.length - predictions.length - writes.length),
      'loss',
      weights,
    ),
    predictionCount: predictions.length,
    changed: writes.map((slot) => named[slots.indexOf(slot)][0]),
  };
}
