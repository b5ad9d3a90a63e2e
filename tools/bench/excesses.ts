/** For each limit, a file that is past its default. Each function makes the file, and gives what tries to open it. */
import { truncateSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { encode as encodePng } from 'fast-png';
import { loadModel } from '../../index.ts';
import { joinBytes, viewOf } from '../../runtime/core/bytes.ts';
import { getLimits } from '../../runtime/core/limits.ts';
import { repeat, span } from '../../runtime/core/shape.ts';
import { openImage } from '../../runtime/dataset/images/decode.ts';
import { ATTRIBUTE_TYPES, type GraphProto, MODEL, type ModelProto } from '../../runtime/formats/onnx/schema.ts';
import { typeCode } from '../../runtime/formats/onnx/tensors.ts';
import { type Draft, encode } from '../../runtime/formats/protobuf.ts';
import { frame, openTFRecords } from '../../runtime/formats/tfrecord/frames.ts';

type Attempt = () => unknown;

const opsetImport = [{ domain: '', version: 17 }];
const named = (...names: string[]) => names.map((name) => ({ name }));

function onnx(graph: Draft<GraphProto>, functions: Draft<ModelProto>['functions'] = []): Uint8Array {
  return encode({ irVersion: 10, opsetImport, graph: { output: named('y'), ...graph }, functions }, MODEL);
}

const loading = (source: Uint8Array | string) => () => loadModel(source, { threads: 1 });

function inputOf(sizes: readonly number[]) {
  const shape = { dim: sizes.map((value) => ({ value })) };
  return [{ name: 'x', type: { tensor: { elemType: typeCode('float32'), shape } } }];
}

const ofShape = (sizes: readonly number[]): Attempt =>
  loading(onnx({ input: inputOf(sizes), node: [{ opType: 'Sin', input: ['x'], output: ['y'] }] }));

/** Functions that each call the one before so many times. */
function nested(depth: number, calls: number): Attempt {
  const call = (level: number) => ({ opType: level ? `F${level}` : 'Sin', input: ['x'], output: ['y'] });
  const functions = span(0, depth).map((i) => {
    return { name: `F${i + 1}`, input: ['x'], output: ['y'], node: repeat(call(i), calls), opsetImport };
  });
  return loading(onnx({ input: inputOf([1]), node: [call(depth)] }, functions));
}

function manyNodes(): Attempt {
  // An empty node is the tag of its field and a length of 0.
  const nodes = new Uint8Array(2 * (getLimits().nodes + 1)).map((_, i) => (i % 2 ? 0 : 0x0a));
  return loading(
    encode<{ irVersion: number; graph: Uint8Array }>(
      { irVersion: 10, graph: nodes },
      { irVersion: [1, 'int'], graph: [7, 'bytes'] },
    ),
  );
}

/** Two layers, of which each alone would fit. */
function longRecurrence(): Attempt {
  const gates = { name: 'w', dataType: typeCode('float32'), dims: [1, 4, 1], floatData: [1, 1, 1, 1] };
  const attribute = [{ name: 'hidden_size', type: ATTRIBUTE_TYPES.i, i: 1n }];
  const dropsDirection = [
    { name: 'axes', type: ATTRIBUTE_TYPES.ints, ints: [1n] },
    { name: 'keepdims', type: ATTRIBUTE_TYPES.i, i: 0n },
  ];
  const layer = (x: string, y: string) => [
    { opType: 'LSTM', input: [x, 'w', 'w'], output: [`all ${y}`], attribute },
    { opType: 'ReduceMax', input: [`all ${y}`], output: [y], attribute: dropsDirection },
  ];
  const input = inputOf([Math.floor(getLimits().nodes / 24), 1, 1]);
  return loading(onnx({ input, node: [...layer('x', 'h'), ...layer('h', 'y')], initializer: [gates] }));
}

async function endlessLoop(): Promise<Attempt> {
  const body = { input: named('i', 'go', 'v'), output: named('go', 'v') };
  const attribute = [{ name: 'body', type: ATTRIBUTE_TYPES.g, g: body }];
  const node = [{ opType: 'Loop', input: ['', 'yes', 'x'], output: ['y'], attribute }];
  const initializer = [{ name: 'yes', dataType: typeCode('bool'), int32Data: [1] }];
  const model = await loading(onnx({ input: inputOf([1]), node, initializer }))();
  return () => model.predict([[0]]);
}

export const EXCESSES: Record<string, (path: string) => Attempt | Promise<Attempt>> = {
  fileBytes(path) {
    writeFileSync(path, '');
    truncateSync(path, getLimits().fileBytes + 1);
    return loading(path);
  },
  tensorElements: () => ofShape([getLimits().tensorElements, 2]),
  memoryBytes: () => ofShape([getLimits().memoryBytes / 4]),
  rank: () => ofShape(repeat(1, getLimits().rank + 1)),
  nodes: manyNodes,
  'nodes, by functions': () => nested(40, 2),
  'nodes, by time steps': longRecurrence,
  nesting: () => nested(getLimits().nesting + 1, 1),
  imagePixels() {
    const png = encodePng({ width: 1, height: 1, data: new Uint8Array(4) });
    viewOf(png).setUint32(16, getLimits().imagePixels + 1);
    return () => openImage(png).pixels(1);
  },
  'decompressedBytes, sparse weights'() {
    const values = { name: 'y', dataType: typeCode('float32'), dims: [0] };
    return loading(onnx({ sparseInitializer: [{ values, dims: [getLimits().decompressedBytes / 4 + 1] }] }));
  },
  'decompressedBytes, gzip'(path) {
    const member = gzipSync(frame(new Uint8Array(2 ** 24)));
    writeFileSync(path, joinBytes(repeat(member, Math.ceil(getLimits().decompressedBytes / 2 ** 24) + 1)));
    return () => openTFRecords([path]);
  },
  loopTrips: endlessLoop,
};
