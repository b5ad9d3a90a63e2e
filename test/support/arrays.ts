import { isFloat } from '../../runtime/core/dtype.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { product } from '../../runtime/core/shape.ts';

/** Seeded values between `low` and `high`. */
export function randomArray(
  shape,
  { dtype = 'float32', seed = 1, low = isFloat(dtype) ? -1 : 0, high = isFloat(dtype) ? 1 : 9 } = {},
) {
  const next = seededRandom(seed);
  const draw = () => (dtype === 'bool' ? Number(next() < 0.5) : low + next() * (high - low));
  // Whole networks are filled with these, so floats take the short way.
  const values = new (dtype === 'float32' ? Float32Array : Float64Array)(product(shape));
  for (let i = 0; i < values.length; i++) values[i] = draw();
  if (dtype === 'float32') return { dtype, shape, data: values };
  return fromNumbers(isFloat(dtype) ? values : values.map(Math.floor), dtype, shape);
}
