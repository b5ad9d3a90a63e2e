import { InputError, ShapeError } from '../core/errors.ts';
import { fromNumbers, type TensorType } from '../core/ndarray.ts';
import { DYNAMIC, formatShape, fromStoredShape, mayMatch } from '../core/shape.ts';
import { addRepeats } from '../ops/composites/search.ts';
import { ungather } from '../ops/gradients/movement.ts';
import { type Composite, PARTS } from './composite.ts';
import { checkShape } from './data.ts';
import { checkIndices } from './sparse.ts';
import { compute, Tensor } from './tensor.ts';

/** A tensor that is zero but for some rows, as the gradient of a sparse embedding is. Rows that repeat add up. */
export class RowTensor {
  readonly indices: Tensor;
  readonly values: Tensor;
  readonly denseShape: readonly number[];

  constructor(indices: Tensor, values: Tensor, denseShape: readonly number[]) {
    this.indices = indices;
    this.values = values;
    this.denseShape = checkShape(denseShape);
    if (!(values instanceof Tensor)) throw new InputError('the values must be a Tensor');
    if (!denseShape.length || !mayMatch(fromStoredShape(values.shape), [DYNAMIC, ...denseShape.slice(1)])) {
      throw new ShapeError(`values of shape ${formatShape(values.shape)} are no rows of ${formatShape(denseShape)}`);
    }
    checkIndices('the indices', indices, [values.shape[0]]);
  }

  toDense(): Tensor {
    return compute(() => ungather(this.values.operand, this.indices.operand, 0, this.denseShape[0]));
  }

  /** The same tensor, in which the first of the rows with one index holds their sum and the others are zeros. */
  coalesce(): RowTensor {
    const values = compute(() => addRepeats(this.indices.operand, this.values.operand));
    return new RowTensor(this.indices, values, this.denseShape);
  }

  /** @internal */
  [PARTS](): ReturnType<Composite[typeof PARTS]> {
    return {
      parts: [this.indices, this.values, this.denseShape],
      rebuild: (parts) => new RowTensor(...(parts as ConstructorParameters<typeof RowTensor>)),
    };
  }
}

/** @internal Zeros of this type, which take no room. */
export function noRows({ dtype, shape }: TensorType): RowTensor {
  const [indices, rows] = [fromNumbers([], 'int32'), fromNumbers([], dtype, shape.with(0, 0))].map(Tensor.adopt);
  return new RowTensor(indices, rows, shape);
}
