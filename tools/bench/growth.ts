/** Models of any number of nodes or bytes, in each format. */
import { convert } from '../../lite/converter/index.ts';
import { DYNAMIC, span } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { writeMindIR } from '../../runtime/formats/mindir/write.ts';
import { writeOnnx } from '../../runtime/formats/onnx/write.ts';
import type { Network } from '../../runtime/graph/graph.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { concat } from '../../runtime/ops/composites/shape.ts';
import { constant, type Value } from '../../runtime/ops/value.ts';

const WIDTH = 8;
const LARGE_WIDTH = 1000;

/** A product with weights of its own, so that no pass can merge two. */
function layer(x: Value, seed: number): Value {
  const width = x.size(-1);
  const data = new Float32Array(width ** 2).fill(1 / width).fill(1 / (seed + 2), 0, 1);
  return apply('matmul', [x, constant({ dtype: 'float32', shape: [width, width], data })], {
    transposeA: false,
    transposeB: false,
  });
}

const squashed = (x: Value, seed: number): Value => layer(x, seed).unary('sin');
const chain = (x: Value, nodes: number): Value[] => [span(0, nodes / 2).reduce(squashed, x)];
const branches = (x: Value, count: number): Value[] => span(0, count).map((i) => squashed(x, i));

/** Each makes about so many nodes. */
export const SHAPES = {
  chain,
  fan: (x: Value, nodes: number) => [concat(branches(x, nodes / 2), 1)],
  outputs: (x: Value, nodes: number) => branches(x, nodes / 2),
  residual: (x: Value, nodes: number) => [span(0, nodes / 3).reduce((y, i) => squashed(y, i).add(y), x)],
  /** As in a U-Net, the first half stays alive for the second. */
  skips(x: Value, nodes: number) {
    const down = [x];
    for (const i of span(0, nodes / 4)) down.push(squashed(down[i], i));
    return [down.reduceRight((y, skip, i) => layer(y, i).mul(skip))];
  },
};

/** The batch is dynamic, so that loading and planning can be timed apart. */
function networkOf(width: number, body: (x: Value) => Value[]): Network {
  const type = { dtype: 'float32', shape: [DYNAMIC, width] } as const;
  const graph = trace([type], ([x]) => body(x));
  const outputs = graph.outputs.map(({ dtype, shape }, i) => ({ name: `y${i}`, dtype, shape }));
  return { graph, inputs: [{ name: 'x', ...type }], outputs };
}

export const withNodes = (shape: keyof typeof SHAPES, nodes: number): Network =>
  networkOf(WIDTH, (x) => SHAPES[shape](x, nodes));

export const withWeights = (megabytes: number): Network =>
  networkOf(LARGE_WIDTH, (x) => chain(x, (2 * megabytes * 1e6) / (4 * LARGE_WIDTH ** 2)));

export const WRITERS = {
  onnx: async (network: Network) => writeOnnx(network, cpuEvaluate),
  mindir: async (network: Network) => writeMindIR(network, cpuEvaluate),
  ms: (network: Network) => convert(writeOnnx(network, cpuEvaluate)),
};
