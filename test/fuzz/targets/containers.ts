/** What lies around a model: the blocks of its encryption, and the file that holds its weights. */
import { createCipheriv } from 'node:crypto';
import { anyReader } from '../../../lite/formats.ts';
import { TYPE_IDS } from '../../../lite/ms/schema.ts';
import { joinBytes, toLittleEndian } from '../../../runtime/core/bytes.ts';
import { FileError } from '../../../runtime/core/errors.ts';
import { bytesOf } from '../../../runtime/core/ndarray.ts';
import { GRAPH, MODEL } from '../../../runtime/formats/mindir/schema.ts';
import { decode, encode } from '../../../runtime/formats/protobuf.ts';
import { buildModel, tensorProto } from '../../mindir/support.ts';
import { floats, MsFile } from '../../ms/build.ts';
import { graph, model, node } from '../../onnx/build.ts';
import { open } from './models.ts';
import { partsOf, prefixed } from './spelling.ts';

const PAIR = floats([1, 2]);
const ADDER = buildModel((net) => net.op('Add', [net.input('x', PAIR), net.weight('w', PAIR)]));
const modelsOf = (...trees) => trees.map((tree) => ({ tree, inputs: [PAIR] }));

const KEY = new Uint8Array(16).fill(7);
const MAGICS = { gcm: 0x7f3a5ed8, cbc: 0x7f3a5ed9 };

/** `errors` are added to the magic number and to the three lengths. */
function sealed({ mode, hasTag, iv, plain, errors }) {
  const cipher = createCipheriv(`aes-128-${mode}`, KEY, mode === 'gcm' ? iv.subarray(0, 12) : iv);
  const text = joinBytes([cipher.update(plain), cipher.final()]);
  const words = [MAGICS[mode], iv.length + text.length + 8, iv.length, text.length];
  const [magic, length, ivLength, textLength] = words.map((word, i) => toLittleEndian(word + errors[i], 4));
  return joinBytes([magic, hasTag ? cipher.getAuthTag() : [], length, ivLength, iv, textLength, text]);
}

const blocksOf = (mode, hasTag) =>
  [ADDER.slice(0, 40), ADDER.slice(40)].map((plain) => ({ mode, hasTag, iv: KEY, plain, errors: [0, 0, 0, 0] }));

export const encrypted = {
  usesHeap: true,
  seeds: () => modelsOf(blocksOf('gcm', true), blocksOf('gcm', false), blocksOf('cbc', false)),
  encode: (blocks) => joinBytes(blocks.map(sealed)),
  open: (bytes, context) => open(bytes, context, { key: KEY }),
};

const LOCATION = 'm_variables/data_0';

function withParameters(change) {
  const adder = decode(ADDER, MODEL);
  return encode({ ...adder, graph: { ...adder.graph, parameters: adder.graph.parameters.flatMap(change) } }, MODEL);
}

/** For each format, a model that adds the weights at a place in another file, and that file. */
const FILES = {
  ms({ dims, place, data }) {
    const file = new MsFile();
    const weights = file.tensor({ dataType: TYPE_IDS.float32, dims, externalData: [place] });
    return [file.encode(file.node('AddFusion', [file.input(PAIR), weights])), data];
  },
  onnx({ dims, place, data }) {
    const externalData = Object.entries(place).map(([key, value]) => ({ key, value: `${value}` }));
    const w = { dims, dataType: 1, dataLocation: 1, externalData };
    return [model(13, graph({ x: PAIR }, [node('Add', 'x,w', 'y')], 'y', { w })), data];
  },
  mindir: ({ dims, place, data }) => [withParameters((w) => ({ ...w, dims, data: undefined, external: place })), data],
  oldMindir: (parameter) => [withParameters(() => []), encode({ parameters: [parameter] }, GRAPH)],
};

/** A first byte of 1 tells MindIR that the file is little-endian. */
const WEIGHTS = {
  dims: [2],
  place: { location: LOCATION, offset: 4, length: 8 },
  data: joinBytes([[1, 0, 0, 0], bytesOf(PAIR.data)]),
};

export const external = {
  usesHeap: true,
  seeds: () =>
    modelsOf(
      { ms: WEIGHTS },
      { onnx: WEIGHTS },
      { mindir: WEIGHTS },
      { oldMindir: { ...tensorProto(PAIR), name: 'net:w' } },
    ),
  encode(tree) {
    const [[format, fields]] = Object.entries(tree);
    return joinBytes(FILES[format](fields).map((bytes) => prefixed(bytes)));
  },
  open(bytes, context) {
    const [main = bytes, beside] = partsOf(bytes);
    // The folder is in memory, so that no changed location reaches a disk.
    const readBeside = async (location) =>
      (location === LOCATION && beside) || Promise.reject(new FileError('no such file'));
    const findReader = async (format) => {
      const read = await anyReader(format);
      return (file, options) => read(file, { ...options, fileName: 'm_graph.mindir', readBeside });
    };
    return open(main, context, { findReader });
  },
};
