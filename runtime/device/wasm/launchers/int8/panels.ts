import { product, repeat, roundUp } from '../../../../core/shape.ts';
import { bitsOf, nibbleBase } from '../../../../ops/primitives/quantized.ts';
import { advance, type Pointer } from '../../../view.ts';
import type { Build } from '../../binaries.ts';
import { heap } from '../../heap.ts';
import { kernelOf } from '../../kernels.ts';
import type { Lowering } from '../../lowering.ts';
import { PANEL_COLUMNS } from '../float/gemm.ts';
import { flipOf } from './levels.ts';
import { columnAxisOf, hasZeros, type Product, STRIP } from './product.ts';

/** For each Form of kernels/wasm/int8/tile.ts, in order: the weights of a column in one step, and their bytes. */
const FORMS = { bytes: [2, 2], nibbles: [2, 1], quads: [4, 4] };

type Form = keyof typeof FORMS;

/** How the relaxed dot product reads a row's bytes, and up to how many bits of weight it is then exact. */
interface Dot {
  readonly isSigned: boolean;
  readonly bits: number;
}

const dots = new Map<Build, Dot | undefined>();

/** Whether the instruction gets the most extreme operands right. */
function passesProbe(build: Build, { isSigned, bits }: Dot): boolean {
  const limit = 2 ** (bits - 1);
  const weights = [-limit, limit - 1, -limit, limit - 1];
  const row = isSigned ? [-128, -128, 127, 127] : [255, 255, 128, 128];
  const address = heap.allocate(48);
  heap.words[address / 4] = address + 16;
  heap.bytes.set(
    [...weights, ...row].flatMap((byte) => repeat(byte, 4)),
    address + 16,
  );
  kernelOf('probeDot', build)(address, 0, 1, 0);
  const isRight = weights.every((weight, i) => heap.words[address / 4 + 4 + i] === 4 * weight * row[i]);
  heap.free(address);
  return isRight;
}

/**
 * The instruction is defined only for rows of 7-bit numbers. Beyond that, ARM's SDOT takes them as signed and x86's VNNI
 * as unsigned, both exactly. Older x86 saturates each pair of products, which weights of seven bits stay clear of.
 */
function dotOf(build: Build): Dot | undefined {
  if (build !== 'baseline' && !dots.has(build)) {
    const candidates = [8, 7].flatMap((bits) => [false, true].map((isSigned) => ({ isSigned, bits })));
    dots.set(
      build,
      candidates.find((dot) => passesProbe(build, dot)),
    );
  }
  return dots.get(build);
}

interface Packing {
  readonly form: Form;
  /** What is taken from the levels of the weights, and from those of the left operand. */
  readonly shift: number;
  readonly leftShift: number;
}

export function choosePacking(job: Product, build: Build): Packing {
  const [left, weights] = [job.left.x, job.weights.x];
  const [shift, leftShift] = [flipOf(weights), flipOf(left)];
  const base = nibbleBase(weights);
  if (base !== undefined) return { form: 'nibbles', shift: base, leftShift };
  const dot = job.left.scale && !hasZeros(job, shift) && dotOf(build);
  if (!dot || (shift ? 8 : bitsOf(weights)) > dot.bits) return { form: 'bytes', shift, leftShift };
  return { form: 'quads', shift, leftShift: dot.isSigned ? leftShift : leftShift - 128 };
}

/** The weights as the tile wants them, after the sums of their columns. */
export function packWeights(
  lowering: Lowering,
  { node, weights: { x } }: Product,
  { form, shift }: Packing,
): { form: number; steps: number; panels: Pointer; columnSums: Pointer } {
  const axis = columnAxisOf(node);
  const [columns, depth] = [x.size(axis), product(x.shape) / x.size(axis)];
  const [stepDepth, stepBytes] = FORMS[form];
  const [width, panelColumns] = [roundUp(columns, STRIP), PANEL_COLUMNS[lowering.target.build]];
  const layout = { form: Object.keys(FORMS).indexOf(form), steps: Math.ceil(depth / stepDepth) };
  const parts = (columnSums: Pointer) => ({ ...layout, columnSums, panels: advance(columnSums, 4 * width) });
  const strides = axis ? { depthStride: columns, columnStride: 1 } : { depthStride: 1, columnStride: depth };
  const bytes = width * (4 + layout.steps * stepBytes);
  const packed = lowering.derived(x, `${form} ${panelColumns} ${axis}`, bytes, (maker, into) =>
    maker.launch(
      'packLevels',
      { ...parts(into), ...strides, source: maker.dense(x), depth, columns, shift, isSigned: Number(!flipOf(x)) },
      { tasks: width / panelColumns, cycles: 3 * width * depth },
    ),
  );
  return parts(packed);
}
