import { deflateSync } from 'fflate';
import { joinBytes, sourceOf, toBigEndian, toLittleEndian } from '../../../runtime/core/bytes.ts';
import { openCheckpoint } from '../../../runtime/formats/checkpoint/open.ts';
import { readStrategy } from '../../../runtime/formats/checkpoint/strategy.ts';
import { crc32 } from '../../../runtime/formats/crc.ts';
import { readNpy } from '../../../runtime/formats/npy.ts';
import { encode } from '../../../runtime/formats/protobuf.ts';
import { json, prefixed, seedsOf, utf8 } from './spelling.ts';

const filled = (length) => Uint8Array.from({ length }, (_, i) => i);

async function open(bytes, { loaded }) {
  const { entries, matchesChecksum } = await openCheckpoint(sourceOf(bytes));
  loaded();
  matchesChecksum?.();
  for (const entry of entries) entry.read();
}

const TENSOR = { dims: [1, 'int', 'repeated'], type: [2, 'string'], content: [3, 'bytes'] };
const ENTRY = { name: [1, 'string'], tensor: [2, () => TENSOR], map: [3, () => TENSOR] };
const CKPT = { entries: [1, () => ENTRY, 'repeated'] };
const entry = (name, type, dims, content) => ({ name, tensor: { dims, type, content }, map: undefined });

export const ckpt = {
  seeds: () =>
    seedsOf(
      { hasCrc: true, entries: [entry('w', 'Float32', [2, 3], filled(24)), entry('step', 'Int64', [0], filled(8))] },
      { hasCrc: false, entries: [entry('w', 'Float16', [4], filled(4)), entry('w', 'Float16', [4], filled(4))] },
      { hasCrc: false, entries: [entry('note', 'str', [0], utf8('a\0\0\0')), entry('on', 'Bool', [], filled(1))] },
    ),
  encode(tree) {
    const body = encode(tree, CKPT);
    return tree.hasCrc ? joinBytes([body, utf8('crc_num'), toBigEndian(crc32(body), 10)]) : body;
  },
  open,
};

const described = (dtype, shape, ...data_offsets) => ({ dtype, shape, data_offsets });

export const safetensors = {
  isUntyped: true,
  seeds: () =>
    seedsOf(
      { header: { w: described('F32', [2, 2], 0, 16), b: described('BF16', [2], 16, 20) }, data: filled(20) },
      { header: { __metadata__: { crc_num: '1', note: 'a' }, w: described('I64', [], 0, 8) }, data: filled(8) },
    ),
  encode: ({ header, data }) => joinBytes([prefixed(json(header)), data]),
  open,
};

const ARRAYS = [
  { version: 1, descr: '<f4', order: 'False', shape: [2, 3], data: filled(24) },
  { version: 2, descr: '>i2', order: 'True', shape: [2, 1, 2], data: filled(8) },
  { version: 1, descr: '|b1', order: 'False', shape: [], data: filled(1) },
  { version: 3, descr: '<f2', order: 'True', shape: [0, 3], data: filled(0) },
];

export const npy = {
  seeds: () => seedsOf(...ARRAYS),
  encode({ version, descr, order, shape, data }) {
    const header = utf8(`{'descr': '${descr}', 'fortran_order': ${order}, 'shape': (${shape}), }\n`);
    return joinBytes([[0x93], utf8('NUMPY'), [version, 0], prefixed(header, version === 1 ? 2 : 4), data]);
  },
  open(bytes, { loaded }) {
    readNpy(bytes);
    loaded();
  },
};

/** Numbers, each in the width that its digit gives. */
const words = (widths, ...values) => joinBytes(values.map((value, i) => toLittleEndian(value, Number(widths[i]))));

/** `errors` are added to the true sizes and offsets. With `wide`, those lie in zip64's records. */
function zip({ members, wide, errors }) {
  const [files, listed] = [[], []];
  let offset = 0;
  for (const { name, method, array, errors } of members) {
    const [plain, label] = [npy.encode(array), utf8(name)];
    const packed = method === 8 ? deflateSync(plain, { level: 1, mem: 1 }) : plain;
    const [size, packedSize, at] = [plain.length, packed.length, offset].map((value, i) => value + errors[i]);
    const narrow = (value) => (wide ? 0xffffffff : value);
    const extra = wide ? words('22888', 1, 24, size, packedSize, at) : [];
    const common = words('442444', 0, 20, method, 0, crc32(plain), narrow(packedSize)).subarray(4);
    const sizes = words('42', narrow(size), label.length);
    files.push(joinBytes([utf8('PK\x03\x04'), common, sizes, [0, 0], label, packed]));
    listed.push(utf8('PK\x01\x02\0\0'), common, sizes, words('22444', extra.length, 0, 0, 0, narrow(at)), label, extra);
    offset += files.at(-1).length;
  }
  const directory = joinBytes(listed);
  const [length, start, end] = [directory.length, offset, offset + directory.length].map((n, i) => n + errors[i]);
  const end64 = [utf8('PK\x06\x06'), new Uint8Array(36), words('88', length, start)];
  const locator = [utf8('PK\x06\x07'), words('484', 0, end, 1)];
  const last = [utf8('PK\x05\x06'), words('8442', 0, length, start, 0)];
  return joinBytes([...files, directory, ...(wide ? [...end64, ...locator] : []), ...last]);
}

const member = (name, method, array) => ({ name, method, array, errors: [0, 0, 0] });

export const npz = {
  seeds: () =>
    seedsOf(
      { wide: false, errors: [0, 0, 0], members: [member('a.npy', 0, ARRAYS[0]), member('b.npy', 0, ARRAYS[2])] },
      { wide: true, errors: [0, 0, 0], members: [member('a.npy', 8, ARRAYS[1])] },
    ),
  encode: zip,
  open,
};

const DIMS = { dim: [1, 'int', 'repeated'] };
const LAYOUT = { matrix: [1, () => DIMS], map: [2, () => DIMS], step: [6, 'int'], size: [7, 'int'] };
const ITEM = { name: [1, 'string'], layout: [2, () => LAYOUT] };
const STRATEGY = { stage: [1, 'int'], items: [3, () => ITEM, 'repeated'] };
const CUT = { dev_matrix: [2, 2], tensor_map: [1, -1], opt_weight_shard_step: 1, opt_weight_shard_size: 2, field: 0 };

export const strategy = {
  isUntyped: true,
  seeds: () =>
    seedsOf(
      {
        stage: 1,
        items: [{ name: 'w', layout: { matrix: { dim: [2, 2] }, map: { dim: [0, -1] }, step: 1, size: 2 } }],
      },
      { parallel_layout_item: { w: { ...CUT, param_split_shape: [1] } } },
    ),
  encode: (tree) => (tree.items ? encode(tree, STRATEGY) : json(tree)),
  open(bytes, { loaded }) {
    readStrategy(bytes);
    loaded();
  },
};
