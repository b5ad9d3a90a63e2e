import { type DType, itemSize } from '../../core/dtype.ts';
import { byteLength, type TensorType } from '../../core/ndarray.ts';
import { permute, product, repeat, type Shape, sameShape, span, stridesOf } from '../../core/shape.ts';

/** Memory that a plan will find a place for. */
export interface Block {
  readonly bytes: number;
  /** What it holds, if that is the same in each run. */
  readonly constant?: Uint8Array | undefined;
}

/** A tensor as aclnn takes it: any strides over a block. Transposes, slices and broadcasts so move no data. */
export class View implements TensorType {
  readonly block: Block;
  readonly dtype: DType;
  readonly shape: Shape;
  /** In elements, as is the offset. */
  readonly strides: readonly number[];
  readonly offset: number;
  /** Its elements lie in row-major order, without gaps. */
  readonly isDense: boolean;

  constructor(block: Block, dtype: DType, shape: Shape, strides?: readonly number[], offset = 0) {
    const rowMajor = stridesOf(shape);
    this.block = block;
    this.dtype = dtype;
    this.shape = shape;
    this.isDense = !strides?.some((stride, axis) => shape[axis] > 1 && stride !== rowMajor[axis]);
    this.strides = strides && !this.isDense ? strides : rowMajor;
    this.offset = offset;
  }

  /** All of a new block. */
  static of(type: TensorType, constant?: Uint8Array): View {
    return new View({ bytes: byteLength(type), constant }, type.dtype, type.shape);
  }

  get rank(): number {
    return this.shape.length;
  }

  /** Its axes, from the outermost in memory to the innermost. */
  get memoryOrder(): number[] {
    return span(0, this.rank).sort((a, b) => this.strides[b] - this.strides[a]);
  }

  transpose(order: readonly number[]): View {
    return this.#with(permute(this.shape, order), permute(this.strides, order));
  }

  slice(axis: number, first: number, length: number, step = 1): View {
    const stride = this.strides[axis];
    return this.#with(this.shape.with(axis, length), this.strides.with(axis, stride * step), first * stride);
  }

  /** With axes of size 1 in front. */
  toRank(rank: number): View {
    const added = repeat(1, rank - this.rank);
    return this.#with([...added, ...this.shape], [...added, ...this.strides]);
  }

  broadcast(shape: Shape): View {
    const { shape: sizes, strides } = this.toRank(shape.length);
    return this.#with(
      shape,
      strides.map((stride, axis) => (sizes[axis] === 1 ? 0 : stride)),
    );
  }

  /** Nothing if that takes a copy. */
  reshape(shape: Shape): View | undefined {
    if (this.isDense) return this.#with(shape, stridesOf(shape));
    const isLong = (size: number) => size > 1;
    if (!sameShape(shape.filter(isLong), this.shape.filter(isLong))) return undefined;
    const left = this.strides.filter((_, axis) => isLong(this.shape[axis]));
    return this.#with(
      shape,
      shape.map((size) => (isLong(size) ? (left.shift() as number) : 1)),
    );
  }

  /** Its elements in row-major order, out of the bytes of its block. */
  pick(block: Uint8Array): Uint8Array {
    const [size, count] = [itemSize(this.dtype), product(this.shape)];
    const picked = new Uint8Array(count * size);
    for (let i = 0; i < count; i++) {
      let at = this.offset;
      for (let axis = this.rank - 1, rest = i; axis >= 0; rest = Math.floor(rest / this.shape[axis--])) {
        at += (rest % this.shape[axis]) * this.strides[axis];
      }
      for (let byte = 0; byte < size; byte++) picked[i * size + byte] = block[at * size + byte];
    }
    return picked;
  }

  #with(shape: Shape, strides: readonly number[], skipped = 0): View {
    return new View(this.block, this.dtype, shape, strides, this.offset + skipped);
  }
}
