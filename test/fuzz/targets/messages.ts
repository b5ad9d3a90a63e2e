/** The pure decoders of the sidecar's pipe and the cluster's sockets, fed in two pieces. */
import { joinBytes } from '../../../runtime/core/bytes.ts';
import { decodeReply, decodeRequest, encode, Frames } from '../../../runtime/device/sidecar/messages.ts';
import { fromSubgraph, toSubgraph } from '../../../runtime/device/sidecar/subgraph.ts';
import { trace } from '../../../runtime/graph/trace.ts';
import { apply } from '../../../runtime/ops/builder.ts';
import { literal } from '../../../runtime/ops/value.ts';
import {
  decodeNotice,
  encodeHeader,
  FrameReader,
  NOTICE,
} from '../../../runtime/parallel/communication/cluster/wire.ts';
import { json, seedsOf } from './spelling.ts';

function piecesOf(bytes, dice) {
  const cut = dice?.below(bytes.length) ?? 0;
  return [bytes.subarray(0, cut), bytes.subarray(cut)];
}

const WINDOW = { strides: [1], dilations: [1], padding: [[0, 1]] };
const BODIES = [
  (x) => apply('conv', [x, literal([1, 2], 'float32', [1, 1, 2])], { ...WINDOW, groups: 1 }),
  (x) => x.transpose([2, 0, 1]).sum(1),
  (x) => x.reshape([6]).activate({ kind: 'clip', min: -0, max: Infinity }),
];
const graphOf = (body) => toSubgraph(trace([{ dtype: 'float32', shape: [1, 3, 2] }], ([x]) => [body(x)]));
const request = (command) => ({ drop: [1], command });
const PORT = { name: 'x', dtype: 'float32', shape: [1], format: 'NCHW' };

export const sidecar = {
  isUntyped: true,
  seeds: () =>
    seedsOf(
      ...BODIES.map((body) => request({ verb: 'prepare', id: 1, graph: graphOf(body) })),
      request({ verb: 'hello', version: 1, device: 'gpu' }),
      request({ verb: 'run', id: 1, inputs: [new Uint8Array(4), 2], outputs: [null, 3] }),
      { error: 'DeviceError', message: 'lost' },
      {
        ports: { inputs: [PORT], outputs: [] },
        arrays: [new Uint8Array(4)],
        traffic: { uploads: 1, downloads: 1, submissions: 1 },
        adapter: { kind: 'gpu', name: 'a', isSoftware: true, limits: { most: 1 } },
      },
    ),
  encode,
  open(bytes, { example, dice, loaded }) {
    const stream = new Frames();
    const [frame = bytes] = piecesOf(bytes, dice).flatMap((piece) => stream.push(piece));
    const { command } = (example.tree.command ? decodeRequest : decodeReply)(frame);
    loaded();
    if (command?.verb === 'prepare' || command?.verb === 'accepts') fromSubgraph(command.graph);
  },
};

const ADDRESS = { host: '127.0.0.1', port: 1, key: 'k' };
const NOTICES = [
  { kind: 'join', role: 'worker', id: 'a', workers: 2, servers: 0, ...ADDRESS },
  { kind: 'start', rank: 0, addresses: [ADDRESS], recoveries: 0 },
  { kind: 'offer', rank: 1, key: 'k' },
  { kind: 'abort', reason: 'a' },
];

export const cluster = {
  isUntyped: true,
  seeds: () => seedsOf(...NOTICES.map((notice) => [notice, { kind: 'beat' }])),
  encode: (notices) => joinBytes(notices.map(json).flatMap((bytes) => [encodeHeader(NOTICE, bytes.length), bytes])),
  open(bytes, { dice, loaded }) {
    const reader = new FrameReader();
    const frames = piecesOf(bytes, dice).flatMap((piece) => [...reader.read(piece)]);
    loaded();
    for (const frame of frames) decodeNotice(frame);
  },
};
