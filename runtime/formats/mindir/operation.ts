/** One node as an operator's importer sees it, whether its settings are attributes (up to 2.2) or inputs. */
import { DTYPES, type DType, isFloat, widerOf } from '../../core/dtype.ts';
import { FormatError, UnsupportedError } from '../../core/errors.ts';
import { fromNumbers } from '../../core/ndarray.ts';
import { isDynamic, product, type Shape } from '../../core/shape.ts';
import { defer } from '../../ops/composites/control.ts';
import { stack } from '../../ops/composites/shape.ts';
import { check } from '../../ops/primitives/primitive.ts';
import { constant, type Dim, ints, Value } from '../../ops/value.ts';
import { dtypeOf } from './attributes.ts';
import { describeItem, flattenItem, type Item, kindOf, partsOf, term, valuesIn } from './items.ts';
import type { TensorProto } from './schema.ts';

/** From 2.3 on, a dtype is given by one of these numbers. */
const TYPE_IDS: Record<number, DType> = {
  ...{ 30: 'bool', 31: 'int32', 32: 'int8', 33: 'int16', 34: 'int32', 35: 'int64' },
  ...{ 36: 'uint32', 37: 'uint8', 38: 'uint16', 39: 'uint32', 40: 'uint64' },
  ...{ 41: 'float32', 42: 'float16', 43: 'float32', 44: 'float64', 45: 'bfloat16' },
};

const MAX_LIST = 64;
const MAX_RESULTS = 1 << 16;

/** Constant numbers as one tensor. They never pass through doubles, which cannot hold every 64-bit integer. */
function exactly(numbers: readonly Value[], dtype: DType, shape: Shape): Value {
  const elements = numbers.map((number) => number.read().data[0]);
  return constant(fromNumbers(elements, dtype, shape));
}

/** An input or an attribute. Where a reader takes a fallback, that serves for one that is absent or None. */
export class Argument {
  readonly name: string;
  readonly #found: Item | undefined;

  constructor(name: string, item: Item | undefined) {
    this.name = name;
    this.#found = item;
  }

  get isGiven(): boolean {
    return this.#found !== undefined && kindOf(this.#found) !== 'none';
  }

  get item(): Item {
    if (!this.#found) throw new FormatError(`its ${this.name} is missing`);
    return this.#found;
  }

  #refuse(wanted: string): never {
    const problem = `its ${this.name} is ${describeItem(this.item)}`;
    if (kindOf(this.item) === 'opaque') throw new UnsupportedError(`${problem}, which is not supported`);
    throw new FormatError(`${problem}, not ${wanted}`);
  }

  /** The elements of a tuple. */
  elements(): Argument[] {
    if (kindOf(this.item) !== 'tuple') this.#refuse('a tuple');
    return partsOf(this.item).map((part) => new Argument(this.name, part));
  }

  /** A number becomes a tensor of rank 0, and a tuple of numbers one of higher rank. */
  tensor(): Value {
    const { item } = this;
    if (item instanceof Value) return item;
    if (item.kind === 'scalar' || item.kind === 'sequence') return valuesIn(item)[0];
    if (item.kind !== 'tuple') this.#refuse('a tensor');
    const values = valuesIn(item);
    const dtype = values.map((value) => value.dtype).reduce(widerOf, values.length ? 'bool' : 'int64');
    const isLiteral = item.parts.every((part) => kindOf(part) === 'scalar') && values.every((value) => value.constant);
    if (isLiteral) return exactly(values, dtype, [values.length]);
    const rows = this.tensors().map((row) => row.cast(dtype));
    return stack(rows, 0);
  }

  optional(): Value | undefined {
    return this.isGiven ? this.tensor() : undefined;
  }

  tensors(): Value[] {
    return this.elements().map((element) => element.tensor());
  }

  /** Every number in it, however it is nested. */
  numbers(fallback?: number[]): number[] {
    if (fallback && !this.isGiven) return fallback;
    if (kindOf(this.item) !== 'tuple') this.tensor();
    return valuesIn(this.item).flatMap((value) => value.numbers());
  }

  ints(fallback?: number[]): number[] {
    const numbers = this.numbers(fallback);
    check(numbers.every(Number.isInteger) && numbers.length <= MAX_RESULTS, `its ${this.name} must be a few integers`);
    return numbers;
  }

  number(fallback?: number): number {
    const numbers = this.numbers(fallback === undefined ? undefined : [fallback]);
    check(numbers.length === 1, `its ${this.name} must be one number, not ${numbers.length}`);
    return numbers[0];
  }

  int(fallback?: number): number {
    const number = this.number(fallback);
    check(Number.isInteger(number), `its ${this.name} must be an integer, not ${number}`);
    return number;
  }

  flag(fallback = false): boolean {
    return this.number(Number(fallback)) !== 0;
  }

  /** Sizes or positions, of which some may be known only at run time. */
  dims(): Dim[] {
    if (kindOf(this.item) !== 'tuple') this.tensor();
    const dims = valuesIn(this.item).flatMap((value): Dim[] => {
      check(!isFloat(value.dtype) && product(value.sizes()) <= MAX_LIST, `its ${this.name} must be a few integers`);
      const at = (i: number) => ints([value.reshape([-1]).slice(0, i, i + 1)]);
      return value.peek().map((known, i) => (isDynamic(known) ? at(i) : known));
    });
    check(dims.length <= MAX_LIST, `its ${this.name} must be a few integers`);
    return dims;
  }

  dim(): Dim {
    const dims = this.dims();
    check(dims.length === 1, `its ${this.name} must be one integer, not ${dims.length}`);
    return dims[0];
  }

  /** An enum, given as text in any case or as its position in `options`. Synonyms are in upper case. */
  choice<const T extends string>(options: readonly T[], fallback: T, synonyms: Record<string, T> = {}): T {
    if (!this.isGiven) return fallback;
    const { item } = this;
    const given = item instanceof Value || item.kind !== 'text' ? this.int() : item.label;
    const spelled = `${given}`.toUpperCase();
    if (Object.hasOwn(synonyms, spelled)) return synonyms[spelled];
    const found = options.find((option, i) => i === given || option.toUpperCase() === spelled);
    if (!found) throw new UnsupportedError(`its ${this.name} ${JSON.stringify(given)} is not supported`);
    return found;
  }

  dtype(fallback?: DType): DType {
    if (fallback && !this.isGiven) return fallback;
    const { item } = this;
    const isNamed = !(item instanceof Value) && (item.kind === 'dtype' || item.kind === 'text');
    const dtype = isNamed ? DTYPES.find((name) => name === item.label) : TYPE_IDS[this.int()];
    if (!dtype)
      throw new UnsupportedError(`its ${this.name}, ${isNamed ? item.label : this.int()}, is no supported dtype`);
    return dtype;
  }

  /** Refuses any other setting than this one. */
  require(only: number | boolean): void {
    const given = this.number(Number(only));
    if (given !== Number(only)) throw new UnsupportedError(`its ${this.name} is ${given}; only ${only} is supported`);
  }

  requireAbsent(): void {
    if (this.isGiven) throw new UnsupportedError(`its ${this.name} is not supported`);
  }
}

export class Operation {
  /** As in the file, with the monad that orders a side effect at the end. */
  readonly inputs: readonly Item[];
  readonly #attributes: ReadonlyMap<string, Item>;
  /** The results as the file declares them, if it does. */
  readonly declared: readonly TensorProto[];

  constructor(inputs: readonly Item[], attributes: ReadonlyMap<string, Item>, declared: readonly TensorProto[]) {
    this.inputs = inputs;
    this.#attributes = attributes;
    this.declared = declared;
  }

  get declaredDType(): DType | undefined {
    return this.declared.length ? dtypeOf(this.declared[0]) : undefined;
  }

  /** The attribute with the first of these names that there is. */
  attr(...names: string[]): Argument {
    const name = names.find((candidate) => this.#attributes.has(candidate)) ?? names[0];
    return new Argument(name, this.#attributes.get(name));
  }

  /** The input at a position or, where the inputs end before it, an attribute. */
  arg(position: number, ...names: string[]): Argument {
    const input = this.inputs.at(position);
    if (input && kindOf(input) !== 'monad') return new Argument(names[0] ?? `input ${position}`, input);
    return names.length ? this.attr(...names) : new Argument(`input ${position}`, undefined);
  }

  tensor(position: number): Value {
    return this.arg(position).tensor();
  }

  /** The first input. */
  get x(): Value {
    return this.tensor(0);
  }

  /** Inputs in the dtype that MindSpore brings them to. A Python number counts only by being bool, integer or float. */
  promoted(...positions: number[]): Value[] {
    const values = positions.map((position) => this.tensor(position));
    const isNumber = (i: number) => kindOf(this.inputs[positions[i]]) === 'scalar';
    const tensors = values.filter((_, i) => !isNumber(i));
    let dtype = (tensors.length ? tensors : values).map((value) => value.dtype).reduce(widerOf);
    for (const number of values.filter((_, i) => isNumber(i))) {
      if (isFloat(number.dtype) && !isFloat(dtype)) dtype = 'float32';
      else if (dtype === 'bool') dtype = number.dtype;
    }
    return values.map((value, i) => (isNumber(i) && value.constant ? exactly([value], dtype, []) : value.cast(dtype)));
  }

  /** `count` results of `build`, now or as soon as the sizes and elements that it asks for are known. */
  defer(count: number, build: (op: Operation) => Value[]): Value[] {
    check(count >= 0 && count <= MAX_RESULTS, `it cannot have ${count} results`);
    const { values, refill } = flattenItem(term('tuple', this.inputs), (value) => !value.constant);
    return defer(values, count, (args) => build(new Operation(partsOf(refill(args)), this.#attributes, this.declared)));
  }
}
