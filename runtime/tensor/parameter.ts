import type { DType } from '../core/dtype.ts';
import { InputError } from '../core/errors.ts';
import type { NDArray } from '../core/ndarray.ts';
import { checkOptions } from '../core/options.ts';
import type { Value } from '../ops/value.ts';
import { type TensorData, toNDArray } from './data.ts';
import { scoped } from './eager.ts';
import { type Init, initializer } from './initializer.ts';
import { guard, type SliceLayout, Slot } from './slot.ts';
import type { Strategy } from './strategy.ts';
import { Tensor } from './tensor.ts';

export interface ParameterOptions {
  /** By default, the path of the field that holds it in its cell. */
  readonly name?: string | undefined;
  readonly requiresGrad?: boolean | undefined;
  /** Each rank has its own, which data parallelism neither broadcasts nor reduces. */
  readonly layerwiseParallel?: boolean | undefined;
  /** False keeps its optimiser state whole, even with `enableParallelOptimizer`. */
  readonly parallelOptimizer?: boolean | undefined;
}

/** @internal The name of a parameter that no cell holds and nobody has named. */
export const UNNAMED = 'Parameter';

const bySlot = new WeakMap<Slot, Parameter>();

/** @internal A trace knows only the slots that it reads. */
export const parameterIn = (slot: Slot): Parameter | undefined => bySlot.get(slot);

/** A tensor that is a network's state. Optimisers update it, checkpoints hold it, and traces read it on each run. */
export class Parameter extends Tensor {
  name: string;
  parallelOptimizer: boolean;
  #requiresGrad: boolean;
  /** @internal While a cell that has had `toFloat` runs, operators see its parameters in this dtype. */
  readAs: DType | undefined = undefined;
  /** @internal Its entry in a `parameterPlan`. */
  plan: Strategy | undefined = undefined;
  layerwiseParallel: boolean;
  /** The stage of a pipeline that holds it, in place of its cell's. */
  declare pipelineStage?: number | undefined;
  /** @internal Whether `setParamPs` has marked it. */
  isForServer = false;
  /** @internal Whether it is a copy of what another process updates. */
  isCopy = false;

  constructor(data: TensorData | Tensor, options: ParameterOptions = {}) {
    checkOptions('Parameter', options, ['name', 'requiresGrad', 'layerwiseParallel', 'parallelOptimizer']);
    super(data instanceof Tensor ? data.slot.lastingCopy() : lasting(toNDArray(data)));
    this.slot.keepsDType = true;
    bySlot.set(this.slot, this);
    this.name = options.name ?? UNNAMED;
    this.#requiresGrad = options.requiresGrad ?? true;
    this.parallelOptimizer = options.parallelOptimizer ?? true;
    this.layerwiseParallel = options.layerwiseParallel ?? false;
  }

  /** @internal The weight whose optimiser state this is, and which it is sliced and placed like. */
  get follows(): Parameter | undefined {
    return this.slot.leader && parameterIn(this.slot.leader);
  }

  /** @internal */
  set follows(weight: Parameter | undefined) {
    this.slot.leader = weight?.slot;
  }

  /** @internal Whether another process updates it, or the weight whose state it is. */
  get isUpdatedElsewhere(): boolean {
    return guard(() => this.isCopy || Boolean(this.slot.remote ?? this.slot.absence));
  }

  /** In a job with parameter servers, one of those updates it and keeps its optimiser state. */
  setParamPs(): this {
    this.isForServer = true;
    return this;
  }

  /** @internal */
  override get operand(): Value {
    const value = this.slot.read();
    return this.readAs ? value.cast(this.readAs) : value;
  }

  override get dtype(): DType {
    return this.readAs ?? super.dtype;
  }

  get requiresGrad(): boolean {
    return guard(() => this.#requiresGrad);
  }

  set requiresGrad(isWanted: boolean) {
    this.#requiresGrad = isWanted;
  }

  /** Whether its elements are yet to be made. */
  get hasInit(): boolean {
    return this.slot.isDeferred;
  }

  /** How it is spread over ranks, if each keeps only a slice. Its shape and its data are still those of the whole. */
  get layout(): SliceLayout | undefined {
    return this.slot.sliced?.layout;
  }

  /** What this rank keeps of it. Reading and assigning to that involve no other rank. */
  get localSlice(): Tensor {
    return new Tensor(this.slot.holder);
  }

  /** Makes the elements now, which otherwise happens when they are first read. */
  initData(): this {
    if (!this.slot.absence) scoped(() => this.slot.holder.read());
    return this;
  }

  /** Replaces the elements, by one number or by data of this shape. The dtype stays. */
  setData(data: TensorData | Tensor): this {
    const { dtype, shape } = this;
    if (typeof data === 'number') return this.assignValue(initializer(data, shape, dtype));
    if (data instanceof Tensor) return this.assignValue(data);
    return this.assignValue(new Tensor(data, { dtype, shape: ArrayBuffer.isView(data) ? shape : undefined }));
  }

  /** An independent parameter of this name and type, with the same elements or newly initialised ones. */
  clone(options: { readonly init?: Init | undefined } = {}): Parameter {
    checkOptions('clone', options, ['init']);
    const { init = 'same' } = options;
    const data = init === 'same' ? this : initializer(init, this.shape, this.dtype);
    const { name, layerwiseParallel, parallelOptimizer } = this;
    return new Parameter(data, { name, requiresGrad: this.#requiresGrad, layerwiseParallel, parallelOptimizer });
  }
}

const lasting = (array: NDArray): Slot => Slot.lasting({ dtype: array.dtype, shape: array.shape }, () => array);

/** @internal A checkpoint could not tell two parameters of one name apart. */
export function checkDistinctNames(parameters: Iterable<Parameter>): void {
  const owners = new Map<string, Parameter>();
  for (const parameter of parameters) {
    if ((owners.get(parameter.name) ?? parameter) !== parameter) {
      throw new InputError(
        `two parameters are named "${parameter.name}"; give one a name, or its cell a prefix with updateParametersName`,
      );
    }
    owners.set(parameter.name, parameter);
  }
}

/** @internal What state that belongs to a weight is called. A weight without a name goes by its position. */
export const nameOfState = (prefix: string, { name }: Parameter, position: number): string =>
  `${prefix}.${name === UNNAMED ? position : name}`;

/** A list of parameters with distinct names. In a cell, they keep those names. */
export class ParameterTuple extends Array<Parameter> {
  /** `map`, `filter` and the like give plain arrays. */
  static override get [Symbol.species](): ArrayConstructor {
    return Array;
  }

  constructor(parameters: Iterable<Parameter>) {
    super();
    for (const parameter of parameters) {
      if (!(parameter instanceof Parameter)) throw new InputError('a ParameterTuple holds nothing but Parameters');
      this.push(parameter);
    }
    checkDistinctNames(this.filter(({ name }) => name !== UNNAMED));
  }

  /** Clones named `<prefix>.<name>`, as an optimiser's state is. */
  clone(prefix: string, options: { readonly init?: Init | undefined } = {}): ParameterTuple {
    const renamed = (parameter: Parameter, i: number) =>
      Object.assign(parameter.clone(options), { name: nameOfState(prefix, parameter, i), follows: parameter });
    return new ParameterTuple(this.map(renamed));
  }
}
