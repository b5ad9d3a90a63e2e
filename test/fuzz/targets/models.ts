/** Models are loaded as a user loads them, and run on inputs that suit what they now declare. */
import { anyReader } from '../../../lite/formats.ts';
import { loadWith } from '../../../lite/model.ts';
import { decodeMetaGraph } from '../../../lite/ms/decode.ts';
import { encodeMetaGraph } from '../../../lite/ms/encode.ts';
import { TYPE_IDS } from '../../../lite/ms/schema.ts';
import { loadTrainModel } from '../../../lite/train/load.ts';
import { DTYPES, storedSize } from '../../../runtime/core/dtype.ts';
import { InputError } from '../../../runtime/core/errors.ts';
import { fromNumbers, fromStoredBytes, toStoredBytes } from '../../../runtime/core/ndarray.ts';
import { product } from '../../../runtime/core/shape.ts';
import { DATA_TYPES, MODEL as MINDIR } from '../../../runtime/formats/mindir/schema.ts';
import { MODEL as ONNX } from '../../../runtime/formats/onnx/schema.ts';
import { typeCode } from '../../../runtime/formats/onnx/tensors.ts';
import { decode, encode } from '../../../runtime/formats/protobuf.ts';
import { damage } from '../mutate.ts';

const MOST_ELEMENTS = 2 ** 14;
/** Larger seeds cost time, and add only weights to change. */
const MOST_SEED_BYTES = 4096;

/** The seed's own input, repeated or cut to fit the port. */
function inputFor({ dtype = 'float32', shape: declared }, own = { shape: [2], data: [1, 0] }, dice = undefined) {
  const open = (size = 2) => (dice?.chance(0.15) ? dice.below(4) : size);
  const shape = (declared ?? own.shape).map((size, axis) => (size < 0 ? open(own.shape[axis]) : size));
  if (product(shape) > MOST_ELEMENTS) throw new InputError('the harness feeds no input so large');
  const values = Array.from({ length: product(shape) }, (_, i) => own.data[i % own.data.length] ?? 0);
  const array = fromNumbers(values, dtype, shape);
  if (!dice?.chance(0.15)) return array;
  const bytes = toStoredBytes(array);
  bytes.set(damage(bytes, dice).subarray(0, bytes.length));
  return fromStoredBytes(bytes, dtype, shape);
}

export async function open(bytes, { example, dice, loaded }, { findReader = anyReader, key = undefined } = {}) {
  const model = await loadWith(findReader, bytes, { threads: 1, key });
  loaded();
  try {
    await model.predict(model.inputs.map((port, i) => inputFor(port, example.inputs[i], dice)));
  } finally {
    model.dispose();
  }
}

/** Gives a constant whose dims or type have changed as many bytes as it now needs, so that the model may still load. */
const refilling = (field, codeOf) => (tensor) => {
  const [bytes, dtype] = [tensor?.[field], DTYPES.find((name) => codeOf(name) === tensor?.dataType)];
  if (!bytes?.length || !dtype || !Array.isArray(tensor.dims) || tensor.weightQuantCompressType) return tensor;
  const length = product(tensor.dims) * storedSize(dtype);
  if (!(length <= MOST_ELEMENTS)) return tensor;
  return { ...tensor, [field]: Uint8Array.from({ length }, (_, i) => bytes[i % bytes.length]) };
};

const modelTarget = (format, decodeFile, encodeFile, repair) => ({
  async seeds() {
    const files = await (await import('./model-seeds.ts'))[format]();
    const small = files.filter(([bytes]) => bytes.length <= MOST_SEED_BYTES);
    return small.map(([bytes, inputs = []]) => ({ tree: decodeFile(bytes), inputs }));
  },
  encode: encodeFile,
  open,
  repair,
  usesHeap: true,
});

const protobufTarget = (format, schema, repair) =>
  modelTarget(
    format,
    (bytes) => decode(bytes, schema),
    (tree) => encode(tree, schema),
    repair,
  );

export const ms = modelTarget(
  'ms',
  decodeMetaGraph,
  encodeMetaGraph,
  refilling('data', (dtype) => TYPE_IDS[dtype]),
);
export const mindir = protobufTarget(
  'mindir',
  MINDIR,
  refilling('data', (dtype) => DATA_TYPES[dtype]),
);
export const onnx = protobufTarget('onnx', ONNX, refilling('rawData', typeCode));

export const train = {
  ...ms,
  seeds: async () =>
    (await (await import('./train-seeds.ts')).steps()).map((bytes) => ({ tree: decodeMetaGraph(bytes) })),
  async open(bytes, { dice, loaded }) {
    const model = await loadTrainModel(bytes, { threads: 1 });
    loaded();
    const step = () => model.runStep(model.inputs.map((port) => inputFor(port, undefined, dice)));
    try {
      await step();
      model.setLearningRate(0.5);
      await step();
      model.getFeatureMaps();
      await model.exportModel({ exportInferenceOnly: dice?.chance(0.5) });
      model.setTrainMode(false);
      await step();
    } finally {
      model.dispose();
    }
  },
};
