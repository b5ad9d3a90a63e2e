/** Measures and crops of NCHW images. */
import { ShapeError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { checkNumber, withDefaults } from '../../core/options.ts';
import { mayMatch, repeat, span } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import { square } from '../../ops/composites/math.ts';
import { RELU } from '../../ops/composites/nn.ts';
import { pad, toChannelsLast } from '../../ops/composites/shape.ts';
import { literal, type Value } from '../../ops/value.ts';
import { read, unary } from '../../tensor/ops/operands.ts';
import { checkPositive } from '../../tensor/ops/options.ts';
import { compute, computeAll, type Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';
import { checkCounts } from './setup.ts';

function checkImages(owner: string, first: Value, second = first): void {
  if (first.rank === 4 && first.dtype === second.dtype && mayMatch(first.shape, second.shape)) return;
  const given = [...new Set([first, second])].map(formatType).join(' and ');
  throw new ShapeError(`${owner} takes NCHW images of one type, not ${given}`);
}

/** Channels last, and scaled so that `maxVal` is 1. Sums of squares need at least float32. */
function normalized(owner: string, images: readonly Tensor[], maxVal: number): Value[] {
  const [a, b] = images.map(read);
  checkImages(owner, a, b);
  return [a, b].map((x) => toChannelsLast(x.cast(x.dtype === 'float64' ? x.dtype : 'float32')).div(maxVal));
}

/** Gives `[dy, dx]`: each pixel's difference to the next, and zeros in the last row or column. */
export class ImageGradients extends Cell {
  construct(images: Tensor): [Tensor, Tensor] {
    return computeAll(() => {
      const x = read(images);
      checkImages('ImageGradients', x);
      const margins = (axis: number) => repeat<[number, number]>([0, 0], 4).with(axis, [0, 1]);
      return [2, 3].map((axis) => pad(x.slice(axis, 1).sub(x.slice(axis, 0, -1)), margins(axis)));
    }) as [Tensor, Tensor];
  }
}

/** The peak signal-to-noise ratio of each pair of images, in decibels. */
export class PSNR extends Cell {
  readonly maxVal: number;

  constructor(options: { readonly maxVal?: number } = {}) {
    super();
    this.maxVal = withDefaults('PSNR', options, { maxVal: 1 }).maxVal;
    checkPositive('PSNR', { maxVal: this.maxVal });
  }

  construct(first: Tensor, second: Tensor): Tensor {
    return compute(() => {
      const [a, b] = normalized('PSNR', [first, second], this.maxVal);
      return square(a.sub(b))
        .mean([1, 2, 3])
        .log()
        .mul(-10 / Math.LN10);
    });
  }
}

interface Similarity {
  /** The range of the pixels. */
  readonly maxVal: number;
  readonly filterSize: number;
  readonly filterSigma: number;
  readonly k1: number;
  readonly k2: number;
}

const SIMILARITY: Similarity = { maxVal: 1, filterSize: 11, filterSigma: 1.5, k1: 0.01, k2: 0.03 };

function checkSimilarity(owner: string, { maxVal, filterSize, filterSigma }: Similarity): void {
  checkCounts(owner, { filterSize });
  checkPositive(owner, { maxVal, filterSigma });
}

/** A Gaussian mean around each pixel that has a whole window, one axis after the other. */
function blur(x: Value, { filterSize, filterSigma }: Similarity): Value {
  const channels = x.size(3);
  if (x.shape.slice(1, 3).some((size) => size < filterSize))
    throw new ShapeError(`an image of ${x.shape[1]}×${x.shape[2]} is smaller than the filter of ${filterSize}`);
  const bell = span(0, filterSize).map((i) => Math.exp(-((i - ((filterSize - 1) >> 1)) ** 2) / (2 * filterSigma ** 2)));
  const total = bell.reduce((sum, tap) => sum + tap);
  const taps = repeat(
    bell.map((tap) => tap / total),
    channels,
  ).flat();
  const attrs = { strides: [1, 1], dilations: [1, 1], padding: repeat([0, 0] as const, 2), groups: channels };
  const down = apply('conv', [x, literal(taps, x.dtype, [channels, filterSize, 1, 1])], attrs);
  return apply('conv', [down, literal(taps, x.dtype, [channels, 1, filterSize, 1])], attrs);
}

/** For each image and channel: the whole index, and its part for contrast and structure. */
function similarity(a: Value, b: Value, settings: Similarity): [whole: Value, structure: Value] {
  const [c1, c2] = [settings.k1 ** 2, settings.k2 ** 2];
  const [meanA, meanB, cross, power] = [a, b, a.mul(b), square(a).add(square(b))].map((x) => blur(x, settings));
  const [both, each] = [meanA.mul(meanB), square(meanA).add(square(meanB))];
  const luminance = both.mul(2).add(c1).div(each.add(c1));
  const structure = cross.sub(both).mul(2).add(c2).div(power.sub(each).add(c2));
  return [luminance.mul(structure).mean([1, 2]), structure.mean([1, 2])];
}

/** The structural similarity of each pair of images: 1 where they are equal. */
export class SSIM extends Cell {
  readonly settings: Similarity;

  constructor(options: Partial<Similarity> = {}) {
    super();
    this.settings = withDefaults('SSIM', options, SIMILARITY);
    checkSimilarity('SSIM', this.settings);
  }

  construct(first: Tensor, second: Tensor): Tensor {
    return compute(() => {
      const [a, b] = normalized('SSIM', [first, second], this.settings.maxVal);
      return similarity(a, b, this.settings)[0].mean(1);
    });
  }
}

/** The mean of each 2×2 block. */
const halved = (x: Value): Value =>
  [1, 2].reduce((image, axis) => image.slice(axis, 0, -1, 2).add(image.slice(axis, 1, Infinity, 2)), x).mul(0.25);

/** Structural similarity over several scales, one for each of `powerFactors`. */
export class MSSSIM extends Cell {
  readonly settings: Similarity & { readonly powerFactors: readonly number[] };

  constructor(options: Partial<MSSSIM['settings']> = {}) {
    super();
    const powerFactors = [0.0448, 0.2856, 0.3001, 0.2363, 0.1333];
    this.settings = withDefaults('MSSSIM', options, { ...SIMILARITY, powerFactors });
    checkSimilarity('MSSSIM', this.settings);
    checkCounts('MSSSIM', { 'the number of powerFactors': this.settings.powerFactors.length });
  }

  construct(first: Tensor, second: Tensor): Tensor {
    const { maxVal, powerFactors } = this.settings;
    return compute(() => {
      let pair = normalized('MSSSIM', [first, second], maxVal);
      const factors = powerFactors.map((power, level) => {
        if (level) pair = pair.map(halved);
        const [whole, structure] = similarity(pair[0], pair[1], this.settings);
        return (level === powerFactors.length - 1 ? whole : structure).activate(RELU).binary('pow', power);
      });
      return factors.reduce((total, factor) => total.mul(factor)).mean(1);
    });
  }
}

/** The middle of CHW or NCHW images: about this fraction of the height and of the width. */
export class CentralCrop extends Cell {
  readonly centralFraction: number;

  constructor(centralFraction: number) {
    super();
    checkPositive('CentralCrop', { centralFraction });
    this.centralFraction = checkNumber('CentralCrop: centralFraction', centralFraction, 0, 1);
  }

  construct(image: Tensor): Tensor {
    const crop = (x: Value, axis: number) => {
      const size = x.size(axis);
      const margin = Math.trunc((size - Math.fround(size * this.centralFraction)) / 2);
      return x.slice(axis, margin, size - margin);
    };
    return unary(image, (x) => {
      if (x.rank === 3 || x.rank === 4) return [-2, -1].reduce(crop, x);
      throw new ShapeError(`CentralCrop takes CHW or NCHW images, not ${formatType(x)}`);
    });
  }
}
