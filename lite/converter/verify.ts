/** Runs a model and its conversion on the same seeded input, and measures how far they are apart. */
import { isFloat } from '../../runtime/core/dtype.ts';
import { SporeError } from '../../runtime/core/errors.ts';
import { fromNumbers, type NDArray, type TensorType } from '../../runtime/core/ndarray.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { formatShape, isStatic, product, sameShape } from '../../runtime/core/shape.ts';
import { openCpu } from '../../runtime/device/cpu.ts';
import type { Device } from '../../runtime/device/device.ts';
import { Session } from '../../runtime/device/session.ts';
import { type Graph, type Network, nodesOf } from '../../runtime/graph/graph.ts';

interface Difference {
  /** The largest difference of any element. It is Infinity where only one of the two is a finite number. */
  readonly absolute: number;
  /** The same, as a fraction of the largest magnitude in its output. */
  readonly relative: number;
}

/** How far a conversion is from its source, or why that could not be measured. */
export type Check = Difference | { readonly reason: string };

/** Floats between 0 and 1 suit logarithms and roots, and integers of 0 or 1 are valid indices almost everywhere. */
function seededInput({ dtype, shape }: TensorType, seed: number): NDArray {
  const next = seededRandom(seed);
  const numbers = new Float32Array(product(shape)).map(() => (isFloat(dtype) ? next() : Math.round(next())));
  return fromNumbers(numbers, dtype, shape);
}

function runOnce(graph: Graph, device: Device, inputs: readonly NDArray[]): NDArray[] {
  const session = new Session(graph, device);
  try {
    return session.run(inputs.map(({ data, shape }, i) => fromNumbers(data, graph.inputs[i].dtype, shape)));
  } finally {
    session.dispose();
  }
}

function differenceOf(expected: NDArray, actual: NDArray): Difference {
  if (!sameShape(expected.shape, actual.shape)) return { absolute: Infinity, relative: Infinity };
  let [absolute, largest] = [0, 0];
  for (let i = 0; i < expected.data.length; i++) {
    const [wanted, got] = [Number(expected.data[i]), Number(actual.data[i])];
    if (Number.isFinite(wanted)) largest = Math.max(largest, Math.abs(wanted));
    if (wanted !== got && !Object.is(wanted, got)) absolute = Math.max(absolute, Math.abs(wanted - got) || Infinity);
  }
  return { absolute, relative: absolute && absolute / largest };
}

/** Both take the same shapes and layouts. Their dtypes may differ. A calibrated model needs a real `sample`. */
export async function verify(source: Network, result: Network, sample?: readonly NDArray[]): Promise<Check> {
  const { inputs } = result.graph;
  const open = inputs.findIndex(({ type }) => !type || !isStatic(type.shape));
  if (open >= 0 && !sample) {
    const { name, shape } = result.inputs[open];
    return { reason: `input "${name}" has a dynamic shape${shape ? ` ${formatShape(shape)}` : ''}` };
  }
  if (nodesOf(source.graph).some((node) => node.op === 'call' && node.attrs.recursive)) {
    return { reason: 'the model has a loop, which might not end on random input' };
  }
  const { device } = await openCpu({ threads: 1 });
  const arrays = sample ?? inputs.map((input, i) => seededInput(input, i + 1));
  let expected: NDArray[];
  try {
    expected = runOnce(source.graph, device, arrays);
  } catch (error) {
    if (error instanceof SporeError) return { reason: `the source does not run on random input: ${error.message}` };
    throw error;
  }
  const differences = runOnce(result.graph, device, arrays).map((actual, i) => differenceOf(expected[i], actual));
  const largest = (measure: keyof Difference) => differences.reduce((most, each) => Math.max(most, each[measure]), 0);
  return { absolute: largest('absolute'), relative: largest('relative') };
}
