import { InputError, OptionError, ShapeError, UnsupportedError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { checkCount, checkOneOf, withDefaults } from '../../core/options.ts';
import { span } from '../../core/shape.ts';
import { Cell } from '../../nn/cell.ts';
import { builderIfAny } from '../../ops/builder.ts';
import { chunk, concat } from '../../ops/composites/shape.ts';
import type { Value } from '../../ops/value.ts';
import { toTensor } from '../../tensor/differentiation.ts';
import { DIFFERENTIATE, differentiated, type GradOptions, listOfWeights } from '../../tensor/grad.ts';
import { Compiled } from '../../tensor/jit.ts';
import { Parameter, parameterIn } from '../../tensor/parameter.ts';
import { noRows, type RowTensor } from '../../tensor/row-tensor.ts';
import type { Slot } from '../../tensor/slot.ts';
import { Tape } from '../../tensor/tape.ts';
import { Tensor } from '../../tensor/tensor.ts';
import { mapTensors, tensorsIn, withTensors } from '../../tensor/tree.ts';
import { ownStage, parallelContext, pipelineRanks } from '../context.ts';
import { cut, type Segment } from './cut.ts';
import { keepOnly, type Placement, place, withAllInReach } from './placement.ts';
import { schedule } from './schedule.ts';
import { type Loan, Stage } from './stage.ts';

interface Training {
  /** A scalar: the gradient of the loss. */
  readonly seed: Tensor;
  readonly weights: readonly Parameter[];
  readonly hasAux: boolean | undefined;
}

function microBatchesOf(x: Value, count: number): Value[] {
  if (x.size(0) % count) throw new ShapeError(`${formatType(x)} cannot be cut into ${count} micro-batches of one size`);
  return chunk(x, 0, count);
}

/** The gradient of another stage's parameter takes no room. */
const noGradient = (weight: Parameter): Tensor | RowTensor =>
  weight.ndim ? noRows(weight) : new Tensor(0, { dtype: weight.dtype });

/**
 * Runs a network on `microSize` parts of each batch, with each cell on the ranks of its `pipelineStage`. Every stage
 * gives the result for the first one's batch: scalars added up or averaged, and other tensors joined again.
 */
export class PipelineCell<Net extends Cell = Cell> extends Cell {
  readonly network: Net;
  readonly microSize: number;
  readonly reduction: 'sum' | 'mean';
  readonly #stages = parallelContext().pipelineStages;
  readonly #own = ownStage();
  readonly #placement: Placement;
  readonly #pass = new Compiled((args: readonly unknown[], training?: Training) => this.#run(args, training));
  /** Set while the network is being cut. */
  #enter: ((stage: number) => void) | undefined;

  constructor(network: Net, microSize: number, options: { readonly reduction?: 'sum' | 'mean' } = {}) {
    super({ autoPrefix: false });
    if (!(network instanceof Cell)) throw new InputError('a PipelineCell takes a Cell');
    const { reduction } = withDefaults('PipelineCell', options, { reduction: 'sum' as 'sum' | 'mean' });
    this.network = network;
    this.microSize = checkCount('PipelineCell: microSize', microSize);
    this.reduction = checkOneOf('PipelineCell: reduction', reduction, ['sum', 'mean']);
    this.#placement = this.#stages > 1 ? place(network, this.#stages) : { cells: new Map(), parameters: new Map() };
    keepOnly(this.#own, this.#placement);
    for (const [cell, stage] of this.#placement.cells) cell.registerForwardPreHook(() => this.#enter?.(stage));
  }

  /** The trainable parameters that this rank's stage holds. */
  inferParamPipelineStage(): Parameter[] {
    return this.trainableParams().filter(({ slot }) => !slot.absence);
  }

  construct(...args: Parameters<Net['construct']>): ReturnType<Net['construct']> {
    if (this.#stages > 1 && builderIfAny() instanceof Tape)
      throw new UnsupportedError('a PipelineCell must be differentiated as a whole, so put the loss inside it');
    return this.#pass.call([args])[0] as ReturnType<Net['construct']>;
  }

  /** @internal Forward and backward passes take turns, so a tape around the whole would not do. */
  [DIFFERENTIATE](args: unknown[], options: GradOptions, seedsFor?: (result: unknown) => unknown): [unknown, unknown] {
    const { gradPosition, weights, hasAux } = options;
    const one = new Tensor(1);
    const [seed] = tensorsIn(seedsFor?.(one) ?? one);
    if (gradPosition !== null || seed.ndim)
      throw new UnsupportedError('a PipelineCell gives gradients for weights alone, and takes no sens but a scalar');
    const [result, gradients] = this.#pass.call([args, { seed, weights: listOfWeights(weights), hasAux }]);
    return [result, weights instanceof Parameter ? gradients[0] : gradients];
  }

  #run(args: readonly unknown[], training?: Training): [result: unknown, gradients: (Tensor | RowTensor)[]] {
    const { pipelineStages: stages, pipelineConfig } = parallelContext();
    if (stages !== this.#stages || ownStage() !== this.#own)
      throw new OptionError('a PipelineCell must be made after setAutoParallelContext and communication.init()');
    const microBatches = this.microSize;
    const columns = tensorsIn(args).filter((x) => x.ndim && !(x instanceof Parameter));
    const parts = columns.map(({ operand }) => microBatchesOf(operand, microBatches));
    const { segments, results, form, lossCount } = this.#cut(args, columns, parts, training);

    const [stage, loans] = [new Stage(segments, this.#own, pipelineRanks()), this.#loansOf(segments)];
    const share = (x: Value) => (!x.rank && this.reduction === 'mean' ? x.div(microBatches) : x);
    const seedOf = (y: Value, i: number) => {
      const seed = (training as Training).seed.operand;
      return i < lossCount ? (y.rank ? seed : share(seed)).cast(y.dtype).broadcast(y.sizes()) : undefined;
    };
    const outcomes: Value[][] = [];
    stage.borrow(loans);
    const scheduler = pipelineConfig.pipelineScheduler;
    for (const task of schedule({ stages, segments: segments.length, microBatches, scheduler })) {
      if (segments[task.segment].stage !== this.#own) continue;
      const inputs = parts.map((list) => list[task.microBatch]);
      if (task.kind === 'forward') outcomes.push(stage.forward(task, inputs, Boolean(training)));
      else if (training) stage.backward(task, seedOf);
    }
    if (training) stage.repay(loans);

    const merged = results.map(({ dtype, shape }, i) =>
      stage.share({ dtype, shape: shape.map((size, axis) => (axis ? size : size * microBatches)) }, () => {
        const all = outcomes.flatMap((outcome) => outcome[i] ?? []);
        return shape.length ? concat(all, 0) : share(all.reduce((sum, x) => sum.add(x)));
      }),
    );
    const gradientOf = (weight: Parameter) =>
      weight.slot.absence ? noGradient(weight) : toTensor(stage.gradients.get(weight.slot), weight.slot.read());
    return [withTensors(form, merged.map(Tensor.holding)), training?.weights.map(gradientOf) ?? []];
  }

  #cut(args: readonly unknown[], columns: readonly Tensor[], parts: readonly Value[][], training?: Training) {
    let form: unknown;
    const code: Parameters<typeof cut>[1] = (inputs, enter) => {
      const standIns = inputs.map(Tensor.holding);
      this.#enter = enter;
      try {
        form = (this.network as Cell)(...mapTensors(args, (tensor) => standIns[columns.indexOf(tensor)] ?? tensor));
        return tensorsIn(form).map(({ operand }) => operand);
      } finally {
        this.#enter = undefined;
      }
    };
    const types = parts.map(([first]) => first.type);
    const { segments, results } = withAllInReach(this.#placement, () => cut(types, code));
    const idle = span(0, this.#stages).find((stage) => !segments.some((segment) => segment.stage === stage));
    if (idle !== undefined) throw new InputError(`the network calls no cell whose pipelineStage is ${idle}`);
    return { segments, results, form, lossCount: tensorsIn(differentiated(form, training?.hasAux)).length };
  }

  #loansOf(segments: readonly Segment[]): Loan[] {
    const loans: Loan[] = [];
    const holderOf = (slot: Slot) => this.#placement.parameters.get(parameterIn(slot) as Parameter);
    for (const { stage: borrower, reads, writes } of segments) {
      for (const slot of [...reads, ...writes]) {
        const [parameter, lender] = [parameterIn(slot), holderOf(slot)];
        if (this.#stages > 1 && lender === undefined && parameter?.requiresGrad)
          throw new InputError(`"${parameter.name}" is in no stage, as no cell of the network holds it`);
        if (lender === undefined || lender === borrower) continue;
        if (segments.some(({ writes }) => writes.includes(slot)))
          throw new UnsupportedError(
            `stages ${lender} and ${borrower} share "${parameter?.name}", which is assigned to`,
          );
        if (!loans.some((loan) => loan.slot === slot && loan.borrower === borrower))
          loans.push({ slot, lender, borrower });
      }
    }
    return loans;
  }
}
