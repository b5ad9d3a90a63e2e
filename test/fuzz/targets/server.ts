/** What a parameter server and a worker do with each other's messages. A back end in memory carries them. */
import { deserialize, serialize } from 'node:v8';
import { nn, ops, Parameter, setContext, setPsContext, setSeed } from '../../../index.ts';
import { joinBytes } from '../../../runtime/core/bytes.ts';
import { arrayType, DTYPES } from '../../../runtime/core/dtype.ts';
import { bytesOf } from '../../../runtime/core/ndarray.ts';
import { product } from '../../../runtime/core/shape.ts';
import { ALONE, setBackend } from '../../../runtime/parallel/communication/world.ts';
import { Served } from '../../../runtime/parallel/server/client.ts';
import { Store, serve } from '../../../runtime/parallel/server/server.ts';
import { WITH_SERVERS } from '../../../runtime/parallel/server/steps.ts';
import { distributeSteps } from '../../../runtime/parallel/steps.ts';
import { scoped } from '../../../runtime/tensor/eager.ts';
import { compute } from '../../../runtime/tensor/tensor.ts';
import { partsOf, prefixed, seedsOf } from './spelling.ts';

const MOST_BYTES = 2 ** 12;

setContext({ threads: 1 });

const connect = (size, transfer) =>
  setBackend({ membership: { ...ALONE, size, servers: 1 }, transfer: ({ steps: [step] }) => transfer(step) });

/** The tree of a message holds the bytes of each array, which the mutator knows how to change. */
function withArrays(value, change) {
  if (typeof value !== 'object' || !value || ArrayBuffer.isView(value)) return value;
  if (ArrayBuffer.isView(value.data)) return { ...value, data: change(value) };
  if (Array.isArray(value)) return value.map((item) => withArrays(item, change));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withArrays(item, change)]));
}

const treeOf = (messages) => withArrays(messages, ({ data }) => bytesOf(data).slice());
const elementsOf = ({ dtype, data }) => (DTYPES.includes(dtype) ? new (arrayType(dtype))(data.slice().buffer) : data);

const messagesTarget = {
  isUntyped: true,
  usesHeap: true,
  encode: (tree) => joinBytes(withArrays(tree, elementsOf).map((message) => prefixed(serialize(message)))),
  /** Gives an array whose shape or dtype has changed as many bytes as it now needs. */
  repair(array) {
    if (!DTYPES.includes(array?.dtype) || !array.shape?.every?.(Number.isInteger) || !array.data?.length) return array;
    const length = product(array.shape) * arrayType(array.dtype).BYTES_PER_ELEMENT;
    if (!(length <= MOST_BYTES)) return array;
    return { ...array, data: Uint8Array.from({ length }, (_, i) => array.data[i % array.data.length]) };
  },
};

/** The requests of one training step, as a worker makes them. Each push is there for two workers. */
function requestsOf(net, x, optimizerOf) {
  const [store, requests, replies] = [new Store(), [], []];
  connect(1, ({ to, data }) => {
    if (to === undefined) return replies.shift();
    if (to === 0) return void replies.push({ bytes: data });
    requests.push(deserialize(data));
    store.handle({ from: 0, bytes: data });
  });
  const optimizer = optimizerOf(net.setParamPs().trainableParams());
  new nn.TrainOneStepCell(new nn.WithLossCell(net, new nn.MSELoss()), optimizer)(x, ops.ones([2, 2]));
  return treeOf(requests.flatMap((request) => (request.kind === 'push' ? [request, request] : [request])));
}

export const server = {
  ...messagesTarget,
  seeds() {
    setSeed(1);
    setPsContext({ enablePs: true });
    distributeSteps(WITH_SERVERS);
    const dense = () => [new nn.Dense(3, 2, { hasBias: false }), ops.ones([2, 3])];
    const table = () => [new nn.EmbeddingLookup(3, 2), ops.ones([2], { dtype: 'int32' })];
    return seedsOf(
      requestsOf(...dense(), (weights) => new nn.Momentum(weights, [0.1, 0.2], 0.9)),
      requestsOf(...dense(), (weights) => new nn.Lamb(weights, 0.1)),
      requestsOf(...table(), (weights) => new nn.SGD(weights)),
      requestsOf(...table(), (weights) => new nn.Adam(weights, { learningRate: new nn.CosineDecayLR(0.01, 0.1, 5) })),
    );
  },
  open(bytes, { loaded }) {
    const messages = partsOf(bytes).map((part, i) => ({ from: i % 2, bytes: part }));
    connect(2, ({ to }) => (to === undefined ? messages.shift() : undefined));
    serve();
    loaded();
  },
};

const answer = (...shape) => ({ array: { dtype: 'float32', shape, data: new Float32Array(product(shape)) } });

export const worker = {
  ...messagesTarget,
  seeds: () => seedsOf(treeOf([answer(3, 2), answer(3, 2), answer(1, 2), { error: undefined }])),
  open(bytes, { loaded }) {
    const replies = partsOf(bytes);
    connect(1, ({ to }) => (to === undefined ? { bytes: replies.shift() ?? new Uint8Array() } : undefined));
    const [dense, table] = [false, true].map((isTable) => new Served([new Parameter(ops.ones([3, 2]))], 1, isTable));
    scoped(() => {
      for (const served of [dense, table]) served.attach([]);
      dense.pull();
    });
    loaded();
    compute(() => table.weight.slot.remote.lookUp(ops.zeros([1], { dtype: 'int32' }).operand));
    table.weight.setData(0);
  },
};
