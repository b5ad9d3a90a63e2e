/** Rules for a parameter's first elements, which are made only when something needs them. */
import { type Box, runsOf } from '../core/box.ts';
import type { DType } from '../core/dtype.ts';
import { OptionError, ShapeError } from '../core/errors.ts';
import { formatType, fromNumbers, type NDArray } from '../core/ndarray.ts';
import { checkOneOf, withDefaults } from '../core/options.ts';
import { seededRandom } from '../core/random.ts';
import { formatShape, product, type Shape, sameShape } from '../core/shape.ts';
import { checkDType, checkShape } from './data.ts';
import { nextHostSeed } from './generator.ts';
import { choose } from './ops/options.ts';
import { Slot } from './slot.ts';
import { Tensor } from './tensor.ts';

type Floats = Float32Array | Float64Array;

/** Extend it for a rule of your own. */
export abstract class Initializer {
  /** Fills the elements of a tensor of this shape. `random` is seeded, and uniform in [0, 1). */
  abstract fill(data: Floats, shape: readonly number[], random: () => number): void;
}

/** Fills each array that it is given with the next elements. */
type Stream = (data: Floats) => void;

/** Our own rules make their elements in order, so a slice needs no room for the whole. */
abstract class Streaming extends Initializer {
  /** @internal */
  abstract stream(random: () => number, shape: Shape): Stream;

  fill(data: Floats, shape: readonly number[] = [], random: () => number = Math.random): void {
    this.stream(random, shape)(data);
  }
}

const uniformStream =
  (bound: number, random: () => number): Stream =>
  (data) => {
    for (let i = 0; i < data.length; i++) data[i] = (2 * random() - 1) * bound;
  };

/** Marsaglia's polar method, which gives two numbers for one logarithm. `low` and `high` count in sigmas. */
function normalStream(mean: number, sigma: number, random: () => number, low = -Infinity, high = Infinity): Stream {
  let spare: number | undefined;
  return (data) => {
    let i = 0;
    if (spare !== undefined && data.length) [data[i++], spare] = [spare, undefined];
    while (i < data.length) {
      const u = 2 * random() - 1;
      const v = 2 * random() - 1;
      const square = u * u + v * v;
      if (square >= 1 || square === 0) continue;
      const scale = Math.sqrt((-2 * Math.log(square)) / square);
      if (u * scale >= low && u * scale <= high) data[i++] = mean + sigma * u * scale;
      if (v * scale < low || v * scale > high) continue;
      if (i < data.length) data[i++] = mean + sigma * v * scale;
      else spare = mean + sigma * v * scale;
    }
  };
}

function fillBox(data: Floats, whole: Shape, box: Box, stream: Stream): void {
  const skipped = new Float32Array(4096);
  let made = 0;
  for (const [start, offset, length] of runsOf(whole, box)) {
    for (; made < start; made += skipped.length) stream(skipped.subarray(0, start - made));
    stream(data.subarray(offset, offset + length));
    made = start + length;
  }
}

export class Constant extends Streaming {
  readonly value: number;

  constructor(value: number) {
    super();
    if (typeof value !== 'number') throw new OptionError(`Constant takes a number, not ${typeof value}`);
    this.value = value;
  }

  /** @internal */
  stream(): Stream {
    return (data) => data.fill(this.value);
  }
}

export class Zero extends Constant {
  constructor() {
    super(0);
  }
}

export class One extends Constant {
  constructor() {
    super(1);
  }
}

/** From -scale to scale. */
export class Uniform extends Streaming {
  readonly #scale: number;

  constructor(options: { scale?: number } | number = {}) {
    super();
    this.#scale = withDefaults('Uniform', options, { scale: 0.07 }).scale;
  }

  /** @internal */
  stream(random: () => number): Stream {
    return uniformStream(this.#scale, random);
  }
}

export class Normal extends Streaming {
  readonly #options;

  constructor(options: { sigma?: number; mean?: number } | number = {}) {
    super();
    this.#options = withDefaults('Normal', options, { sigma: 0.01, mean: 0 });
  }

  /** @internal */
  stream(random: () => number): Stream {
    return normalStream(this.#options.mean, this.#options.sigma, random);
  }
}

/** A normal distribution that is cut off at `a` and `b` sigmas from its mean. */
export class TruncatedNormal extends Streaming {
  readonly #options;

  constructor(options: { sigma?: number; mean?: number; a?: number; b?: number } | number = {}) {
    super();
    this.#options = withDefaults('TruncatedNormal', options, { sigma: 0.01, mean: 0, a: -2, b: 2 });
    const { a, b } = this.#options;
    // Numbers outside the range are drawn again, which would never end far out in a tail.
    if (Math.min(b, 4) - Math.max(a, -4) < 0.01)
      throw new OptionError(`TruncatedNormal: next to no numbers lie between ${a} and ${b} sigmas`);
  }

  /** @internal */
  stream(random: () => number): Stream {
    const { mean, sigma, a, b } = this.#options;
    return normalStream(mean, sigma, random, a, b);
  }
}

function fansOf(shape: Shape): { fan_in: number; fan_out: number } {
  if (shape.length < 2)
    throw new ShapeError(`Xavier and He initialisers need two or more dimensions, not ${formatShape(shape)}`);
  const window = product(shape.slice(2));
  return { fan_in: shape[1] * window, fan_out: shape[0] * window };
}

/** The rules whose standard deviation follows from the shape. */
abstract class Scaled extends Streaming {
  readonly #isUniform: boolean;
  readonly #sigmaOf: (shape: Shape) => number;

  constructor(distribution: 'uniform' | 'normal', sigmaOf: (shape: Shape) => number) {
    super();
    this.#isUniform = distribution === 'uniform';
    this.#sigmaOf = sigmaOf;
  }

  /** @internal */
  stream(random: () => number, shape: Shape): Stream {
    const sigma = this.#sigmaOf(shape);
    return this.#isUniform ? uniformStream(Math.sqrt(3) * sigma, random) : normalStream(0, sigma, random);
  }
}

function xavier(owner: string, options: { gain?: number } | number): (shape: Shape) => number {
  const { gain } = withDefaults(owner, options, { gain: 1 });
  return (shape) => gain * Math.sqrt(2 / (fansOf(shape).fan_in + fansOf(shape).fan_out));
}

interface HeOptions {
  negativeSlope?: number;
  mode?: 'fan_in' | 'fan_out';
  nonlinearity?: 'leaky_relu' | 'relu' | 'tanh' | 'sigmoid' | 'linear';
}

function he(owner: string, options: HeOptions | number): (shape: Shape) => number {
  const defaults: Required<HeOptions> = { negativeSlope: 0, mode: 'fan_in', nonlinearity: 'leaky_relu' };
  const { negativeSlope, mode, nonlinearity } = withDefaults(owner, options, defaults);
  const leaky = Math.sqrt(2 / (1 + negativeSlope ** 2));
  const gains = { leaky_relu: leaky, relu: Math.SQRT2, tanh: 5 / 3, sigmoid: 1, linear: 1 };
  const gain = choose(owner, 'nonlinearity', nonlinearity, gains);
  checkOneOf(`${owner}: mode`, mode, ['fan_in', 'fan_out']);
  return (shape) => gain / Math.sqrt(fansOf(shape)[mode]);
}

export class XavierUniform extends Scaled {
  constructor(options: { gain?: number } | number = {}) {
    super('uniform', xavier('XavierUniform', options));
  }
}

export class XavierNormal extends Scaled {
  constructor(options: { gain?: number } | number = {}) {
    super('normal', xavier('XavierNormal', options));
  }
}

export class HeUniform extends Scaled {
  constructor(options: HeOptions | number = {}) {
    super('uniform', he('HeUniform', options));
  }
}

export class HeNormal extends Scaled {
  constructor(options: HeOptions | number = {}) {
    super('normal', he('HeNormal', options));
  }
}

const NAMED = {
  zeros: Zero,
  ones: One,
  uniform: Uniform,
  normal: Normal,
  truncatednormal: TruncatedNormal,
  xavieruniform: XavierUniform,
  xaviernormal: XavierNormal,
  heuniform: HeUniform,
  henormal: HeNormal,
};

/** A rule, its name (such as 'zeros' or 'he_uniform'), a number to fill with, or the elements themselves. */
export type Init = Initializer | string | number | Tensor;

function ruleOf(init: Exclude<Init, Tensor>): Initializer {
  if (init instanceof Initializer) return init;
  if (typeof init === 'number') return new Constant(init);
  const name = String(init).toLowerCase().replace('_', '');
  const found = Object.entries(NAMED).find(([known]) => known === name || known === `${name}s`);
  if (found) return new found[1]();
  throw new OptionError(`there is no initialiser "${init}"; there are ${Object.keys(NAMED).join(', ')}`);
}

/** A tensor whose elements are made when they are first read, and never if they are replaced before that. */
export function initializer(init: Init, shape: readonly number[], dtype: DType = 'float32'): Tensor {
  const type = { dtype: checkDType(dtype), shape: checkShape(shape) };
  if (init instanceof Tensor) {
    if (sameShape(init.shape, shape)) return init.dtype === dtype ? init : new Tensor(init, { dtype });
    throw new ShapeError(`${formatType(init)} cannot initialise a tensor of the shape ${formatShape(shape)}`);
  }
  const rule = ruleOf(init);
  if (rule instanceof Scaled) fansOf(shape);
  const seed = rule instanceof Constant ? 0 : nextHostSeed();
  const streams = rule instanceof Streaming && rule.fill === Streaming.prototype.fill;
  const make = (box?: Box): NDArray => {
    const made = box && streams ? box.shape : type.shape;
    const data = new (dtype === 'float32' ? Float32Array : Float64Array)(product(made));
    if (box && streams) fillBox(data, type.shape, box, rule.stream(seededRandom(seed), type.shape));
    else rule.fill(data, type.shape, seededRandom(seed));
    return dtype === 'float32' ? { dtype, shape: made, data } : fromNumbers(data, dtype, made);
  };
  return new Tensor(Slot.lasting(type, make));
}
