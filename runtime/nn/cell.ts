import type { DType } from '../core/dtype.ts';
import { InputError, OptionError } from '../core/errors.ts';
import { checkOptions } from '../core/options.ts';
import { toStoredShape } from '../core/shape.ts';
import { checkDistinctNames, Parameter } from '../tensor/parameter.ts';
import { guard } from '../tensor/slot.ts';
import { Tensor } from '../tensor/tensor.ts';
import { callCell, compileCell, compiledOf } from './cell/call.ts';
import { addHook, type HookHandle, type HookTypes } from './cell/hooks.ts';
import { type InputSpec, typeOfSpec } from './cell/inputs.ts';
import {
  buffersOf,
  cellsOf,
  childrenOf,
  distinct,
  lookUp,
  type Named,
  parametersOf,
  rename,
  watchFields,
} from './cell/members.ts';
import { flatten } from './cell/memory.ts';
import { printTree, settingsOf } from './cell/print.ts';
import { CellState, isCell, revise, STATE } from './cell/state.ts';
import { type LoadResult, loadState, type StateDict, saveState } from './cell/state-dict.ts';
import { type ShardOptions, type Strategies, shard } from './shard.ts';

export interface CellOptions {
  /** Whether the parameters of its children are named after the fields that hold those. Wrappers turn it off. */
  readonly autoPrefix?: boolean | undefined;
}

// biome-ignore lint/suspicious/noExplicitAny: only `any` lets a subclass declare its own parameters
type AnyArguments = any[];

export interface Cell {
  (...args: Parameters<this['construct']>): ReturnType<this['construct']>;
  /** Replaces the gradient of `construct`: `bprop(...inputs, out, dout)` gives one for each input. */
  bprop?(...args: AnyArguments): unknown;
  /** What `stateDict` holds of this cell besides tensors. */
  getExtraState?(): unknown;
  setExtraState?(state: unknown): void;
}

/** A part of a network. It is called like a function, with the arguments of its `construct`. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the constructor returns a function
export abstract class Cell {
  /** The fields whose names are spelt otherwise in files, such as `{ movingMean: 'moving_mean' }`. */
  static readonly spellings: Readonly<Record<string, string>> = {};

  /** @internal Whether `toFloat` casts its own parameters too, and not only its inputs. */
  static readonly castsParameters: boolean = true;

  /** @internal */
  declare readonly [STATE]: CellState;

  /** The stage of a pipeline that runs it and holds its parameters. By default, that of the cell above it. */
  declare pipelineStage?: number | undefined;

  constructor(options: CellOptions = {}) {
    checkOptions(new.target.name, options, ['autoPrefix']);
    const state = new CellState(options.autoPrefix ?? true);
    const callable = (...args: unknown[]) => callCell(cell, state, args);
    // A function's own are read-only, and would be in the way of fields of those names.
    for (const key of ['name', 'length']) Reflect.deleteProperty(callable, key);
    Object.defineProperty(callable, STATE, { value: state });
    const cell: Cell = watchFields(Object.setPrototypeOf(callable, new.target.prototype));
    // biome-ignore lint/correctness/noConstructorReturn: this is what makes a cell callable
    return cell;
  }

  abstract construct(...args: AnyArguments): unknown;

  /** The children. */
  cells(): Cell[] {
    return distinct(childrenOf(this)).map(([, cell]) => cell);
  }

  /** The children by their names. */
  nameCells(): Record<string, Cell> {
    return Object.fromEntries(distinct(childrenOf(this)));
  }

  /** This cell, named '', and all below it by their paths. */
  cellsAndNames(): Named<Cell>[] {
    return cellsOf(this);
  }

  getSubCell(path: string): Cell {
    return lookUp(cellsOf(this), path, 'cell');
  }

  insertChildToCell(name: string, child: Cell): void {
    if (!isCell(child)) throw new InputError(`the child "${name}" is no Cell`);
    addField(this, name, child);
  }

  /** Calls `visit` on every cell below this one, children first, and then on this one. */
  apply(visit: (cell: Cell) => void): this {
    if (typeof visit !== 'function') throw new InputError("a cell's apply takes a function, to call on each cell");
    for (const child of this.cells()) child.apply(visit);
    visit(this);
    return this;
  }

  /** Each parameter once, with its path from this cell. */
  parametersAndNames(options: Depth = {}): Named<Parameter>[] {
    return parametersOf(reach(this, options));
  }

  getParameters(options?: Depth): Parameter[] {
    return this.parametersAndNames(options).map(([, parameter]) => parameter);
  }

  trainableParams(options?: Depth): Parameter[] {
    return this.getParameters(options).filter((parameter) => parameter.requiresGrad);
  }

  untrainableParams(options?: Depth): Parameter[] {
    return this.getParameters(options).filter((parameter) => !parameter.requiresGrad);
  }

  /** The parameters by their own names, as a checkpoint has them. */
  parametersDict(options?: Depth): Record<string, Parameter> {
    const parameters = this.getParameters(options);
    checkDistinctNames(parameters);
    return Object.fromEntries(parameters.map((parameter) => [parameter.name, parameter]));
  }

  getParameter(path: string): Parameter {
    return lookUp(this.parametersAndNames(), path, 'parameter');
  }

  insertParamToCell(name: string, parameter: Parameter): void {
    if (!(parameter instanceof Parameter)) throw new InputError(`"${name}" is no Parameter`);
    addField(this, name, parameter);
  }

  /** Names each parameter `prefix` followed by its path from this cell. */
  updateParametersName(prefix = '', options: Depth = {}): void {
    checkOptions('updateParametersName', options, ['recurse']);
    rename(this, prefix, options.recurse);
  }

  /** Throws if two parameters have one name. */
  checkNames(): void {
    checkDistinctNames(this.getParameters());
  }

  /** Makes the elements of the parameters that are still waiting for their first use. */
  initParametersData(): void {
    for (const parameter of this.getParameters()) parameter.initData();
  }

  /** Adds a field with state that is not trained. `stateDict` holds it, unless `persistent` is false. */
  registerBuffer(name: string, tensor: Tensor, options: { readonly persistent?: boolean } = {}): void {
    checkOptions('registerBuffer', options, ['persistent']);
    if (!(tensor instanceof Tensor) || tensor instanceof Parameter)
      throw new InputError(`the buffer "${name}" must be a Tensor, and no Parameter`);
    checkFieldName(this, name);
    this[STATE].buffers.set(name, options.persistent ?? true);
    addField(this, name, tensor);
  }

  namedBuffers(options: Depth = {}): Named<Tensor>[] {
    return distinct(buffersOf(reach(this, options)));
  }

  buffers(options?: Depth): Tensor[] {
    return this.namedBuffers(options).map(([, buffer]) => buffer);
  }

  getBuffer(path: string): Tensor {
    return lookUp(buffersOf(cellsOf(this)), path, 'buffer');
  }

  /** A snapshot of the parameters, persistent buffers and extra state, by their paths. */
  stateDict(options: { readonly prefix?: string } = {}): StateDict {
    checkOptions('stateDict', options, ['prefix']);
    return saveState(this, options.prefix ?? '');
  }

  /** A wrong shape is an error, and so is a missing or unexpected key unless `strict` is false. */
  loadStateDict(
    state: StateDict | ReadonlyMap<string, Tensor>,
    options: { readonly strict?: boolean } = {},
  ): LoadResult {
    checkOptions('loadStateDict', options, ['strict']);
    return loadState(this, state, options.strict ?? true);
  }

  registerStateDictPreHook(hook: HookTypes['stateDictPre']): HookHandle {
    return addHook(this, 'stateDictPre', hook);
  }

  registerStateDictPostHook(hook: HookTypes['stateDictPost']): HookHandle {
    return addHook(this, 'stateDictPost', hook);
  }

  registerLoadStateDictPreHook(hook: HookTypes['loadStateDictPre']): HookHandle {
    return addHook(this, 'loadStateDictPre', hook);
  }

  registerLoadStateDictPostHook(hook: HookTypes['loadStateDictPost']): HookHandle {
    return addHook(this, 'loadStateDictPost', hook);
  }

  /** The hook may give other inputs. */
  registerForwardPreHook(hook: HookTypes['forwardPre']): HookHandle {
    return addHook(this, 'forwardPre', hook);
  }

  /** The hook may give another output. */
  registerForwardHook(hook: HookTypes['forward']): HookHandle {
    return addHook(this, 'forward', hook);
  }

  /** The hook sees the gradients of the float outputs, and may give others. */
  registerBackwardPreHook(hook: HookTypes['backwardPre']): HookHandle {
    return addHook(this, 'backwardPre', hook);
  }

  /** The hook sees the gradients of the float inputs and outputs, and may give others for the inputs. */
  registerBackwardHook(hook: HookTypes['backward']): HookHandle {
    return addHook(this, 'backward', hook);
  }

  /** False until `setTrain`. */
  get training(): boolean {
    const state = this[STATE];
    return guard(() => state.isTraining);
  }

  setTrain(isTraining = true): this {
    for (const [, cell] of cellsOf(this)) cell[STATE].isTraining = isTraining;
    return this;
  }

  get requiresGrad(): boolean {
    const state = this[STATE];
    return guard(() => state.requiresGrad);
  }

  /** Sets `requiresGrad`, which freezes nothing: gradients are recorded exactly when they are asked for. */
  setGrad(requiresGrad = true): this {
    this[STATE].requiresGrad = requiresGrad;
    return this;
  }

  getFlags(): Record<string, unknown> {
    return { ...this[STATE].flags };
  }

  /** Flags are yours to read in `construct`. The flags `fp16`, `bf16` and `fp32` choose the dtype, as `toFloat` does. */
  addFlags(flags: Readonly<Record<string, unknown>>): this {
    const chosen = Object.keys(FLOAT_FLAGS).find((flag) => flags[flag]);
    const unset = chosen && Object.fromEntries(Object.keys(FLOAT_FLAGS).map((flag) => [flag, false]));
    const all: Record<string, unknown> = { ...this[STATE].flags, ...unset, ...flags };
    return revise(this, { flags: all, dtype: Object.entries(FLOAT_FLAGS).find(([flag]) => all[flag])?.[1] });
  }

  addFlagsRecursive(flags: Readonly<Record<string, unknown>>): this {
    return this.apply((cell) => cell.addFlags(flags));
  }

  /** This cell and all below it compute in this dtype. Their parameters keep their own, and are cast when read. */
  toFloat(dtype: 'float16' | 'bfloat16' | 'float32'): this {
    const flag = Object.keys(FLOAT_FLAGS).find((name) => FLOAT_FLAGS[name] === dtype);
    if (!flag) throw new OptionError(`toFloat takes float16, bfloat16 or float32, not "${dtype}"`);
    return this.addFlagsRecursive({ [flag]: true });
  }

  /** Marks the trainable parameters for a parameter server. */
  setParamPs(options?: Depth): this {
    for (const parameter of this.trainableParams(options)) parameter.setParamPs();
    return this;
  }

  /** Gradients keep none of this cell's inner values, and compute them again instead. */
  recompute(): this {
    return revise(this, { recomputes: true });
  }

  /** Says how its inputs, and perhaps its results and parameters, are cut across ranks. */
  shard(inStrategy: Strategies, options?: ShardOptions): this {
    return shard(this, inStrategy, options);
  }

  /** After each call, its parameters and what gradients keep of it wait outside the WebAssembly heap. */
  offload(): this {
    return revise(this, { offloads: true });
  }

  /** Lays the trainable parameters end to end, in a buffer for each dtype or `fusionSize` bytes, and gives those. */
  flattenWeights(options: { readonly fusionSize?: number } = {}): Tensor[] {
    checkOptions('flattenWeights', options, ['fusionSize']);
    const { fusionSize = 0 } = options;
    if (!(fusionSize >= 0)) throw new OptionError(`fusionSize is a number of bytes, not ${fusionSize}`);
    return flatten(this.trainableParams(), fusionSize || Infinity);
  }

  /** Declares the tensors that it takes. Calls are checked against them, and exports keep the open sizes open. */
  setInputs(...inputs: InputSpec[]): this {
    return revise(this, { inputs: inputs.length ? inputs.map(typeOfSpec) : undefined });
  }

  getInputs(): { dtype: DType; shape: number[] }[] | undefined {
    return this[STATE].inputs?.map(({ dtype, shape }) => ({ dtype, shape: toStoredShape(shape) }));
  }

  /** Traces and plans without running, for these arguments or else the declared ones. Open sizes defer the plan. */
  compile(...args: Parameters<this['construct']> | []): void {
    this.checkNames();
    compileCell(this, args);
  }

  /** Runs as in graph mode, whatever the mode is. */
  compileAndRun(...args: Parameters<this['construct']>): ReturnType<this['construct']> {
    return compiledOf(this).call(args) as ReturnType<this['construct']>;
  }

  /** What the printed tree says of this cell besides its children. */
  extendRepr(): string {
    return settingsOf(this);
  }

  toString(): string {
    return printTree(this);
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }
}

const FLOAT_FLAGS: Readonly<Record<string, DType>> = { fp16: 'float16', bf16: 'bfloat16', fp32: 'float32' };

interface Depth {
  /** Whether the cells below count too, as they do by default. */
  readonly recurse?: boolean | undefined;
}

function reach(cell: Cell, options: Depth): Named<Cell>[] {
  checkOptions("a cell's iterator", options, ['recurse']);
  return options.recurse === false ? [['', cell]] : cellsOf(cell);
}

function checkFieldName(cell: Cell, name: string): void {
  if (typeof name !== 'string' || !name || name.includes('.'))
    throw new InputError(`a member's name is text without dots, not ${JSON.stringify(name)}`);
  if (name in Object.getPrototypeOf(cell)) throw new InputError(`"${name}" is taken by a method of the cell`);
}

function addField(cell: Cell, name: string, item: unknown): void {
  checkFieldName(cell, name);
  Reflect.set(cell, name, item);
}
