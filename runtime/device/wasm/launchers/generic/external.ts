import { arrayType } from '../../../../core/dtype.ts';
import type { NDArray } from '../../../../core/ndarray.ts';
import { product } from '../../../../core/shape.ts';
import type { HeapTensor } from '../../../../ops/primitives/external.ts';
import { heap } from '../../heap.ts';
import type { Launcher } from '../../lowering.ts';

const arrayAt = ({ dtype, shape, address }: HeapTensor): NDArray => ({
  dtype,
  shape,
  data: new (arrayType(dtype))(heap.memory.buffer, address, product(shape)),
});

export const external: Launcher<'external'> = (lowering, { inputs, outputs, attrs }) => {
  const views = [...inputs.map((x) => lowering.dense(x)), ...outputs.map((y) => lowering.result(y))];
  lowering.callOut(views, (addresses) => {
    const tensors = views.map(({ dtype, shape }, i) => ({ dtype, shape, address: addresses[i] }));
    attrs.run(tensors.slice(0, inputs.length), tensors.slice(inputs.length), arrayAt);
  });
};
