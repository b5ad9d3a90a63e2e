import fc from 'fast-check';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { joinBytes, toLittleEndian } from '../../runtime/core/bytes.ts';
import { DeviceError } from '../../runtime/core/errors.ts';
import { decodeReply, decodeRequest, encode, Frames, PROTOCOL_VERSION } from '../../runtime/device/sidecar/messages.ts';
import { Server } from '../../runtime/device/sidecar/server.ts';
import { fromSubgraph, toSubgraph } from '../../runtime/device/sidecar/subgraph.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { constant } from '../../runtime/ops/value.ts';
import { randomArray } from '../support/arrays.ts';
import { mockDriver } from './mock-driver.ts';

const test = suite("the sidecar's messages");
const SEEDED = { seed: 8, numRuns: 1500 };

const graph = toSubgraph(
  trace([{ dtype: 'float32', shape: [2, 3] }], ([x]) => [
    apply('matmul', [x, constant(randomArray([3, 4]))], { transposeA: false, transposeB: false })
      .activate({ kind: 'clip', min: -0, max: Infinity })
      .transpose([1, 0]),
  ]),
);
const frameOf = (command) => encode({ drop: [], command });
const hello = (version = PROTOCOL_VERSION) => frameOf({ verb: 'hello', version, device: 'gpu' });
const PREPARE = frameOf({ verb: 'prepare', id: 1, graph });
const run = (inputs, id = 1) => frameOf({ verb: 'run', id, inputs, outputs: [null] });

test('weights and the numbers that JSON lacks arrive as they left', () => {
  const arrived = toSubgraph(fromSubgraph(decodeRequest(PREPARE).command.graph));
  assert.equal(arrived.constants, graph.constants);
  const { min, max } = arrived.nodes[1].attrs;
  assert.ok(Object.is(min, -0) && max === Infinity);
});

test('frames are found wherever the stream is cut', () => {
  const sent = [hello(), PREPARE, run([new Uint8Array(24)])];
  const stream = joinBytes(sent);
  for (const size of [1, 3, 8, 50, stream.length]) {
    const [frames, found] = [new Frames(), []];
    for (let i = 0; i < stream.length; i += size) found.push(...frames.push(stream.subarray(i, i + size)));
    assert.equal(found, sent);
  }
  assert.throws(() => new Frames().push(new Uint8Array(8)), /malformed/);
});

test('a frame takes memory as its bytes arrive, whatever length it states', () => {
  const [frames, piece] = [new Frames(), new Uint8Array(2 ** 16)];
  const before = process.memoryUsage().arrayBuffers;
  assert.equal(frames.push(joinBytes([toLittleEndian(2 ** 31 - 1, 8), piece])), []);
  for (let i = 0; i < 15; i++) assert.equal(frames.push(piece), []);
  assert.ok(process.memoryUsage().arrayBuffers - before < 2 ** 24);
});

test('a damaged frame is decoded or refused, and nothing else', () => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...new TextEncoder().encode('0123456789-')));
  const damage = fc.array(fc.tuple(fc.nat(PREPARE.length - 1), byte), { minLength: 1, maxLength: 3 });
  let refusals = 0;
  const property = fc.property(damage, (changes) => {
    const frame = PREPARE.slice();
    for (const [place, value] of changes) frame[place] = value;
    try {
      fromSubgraph(decodeRequest(frame).command.graph);
    } catch (error) {
      assert.instance(error, DeviceError, error.stack);
      refusals++;
    }
  });
  fc.assert(property, SEEDED);
  assert.ok(refusals > SEEDED.numRuns / 2);
});

test('whatever else is in a frame is refused', () => {
  const frames = fc.oneof(fc.uint8Array(), fc.jsonValue().map(encode), fc.jsonValue().map(frameOf));
  const property = fc.property(frames, (frame) => {
    for (const decode of [decodeRequest, decodeReply]) assert.throws(() => decode(frame), /malformed/);
  });
  fc.assert(property, { ...SEEDED, numRuns: 300 });
});

test('the server refuses another version, and requests that do not fit, and goes on', async () => {
  const server = new Server(async () => mockDriver());
  const ask = async (frame) => decodeReply(await server.answer(frame));
  assert.match((await ask(PREPARE)).message, /before the handshake/);
  assert.match((await ask(hello(99))).message, /speaks version \d+ and the application version 99/);
  assert.is((await ask(hello())).adapter.name, 'mock');
  await ask(PREPARE);
  assert.match((await ask(run([new Uint8Array(20)]))).message, /do not fit the plan/);
  assert.match((await ask(run([7]))).message, /nothing has the number 7/);
  assert.is((await ask(run([new Uint8Array(24)]))).arrays[0].length, 32);
});

test.run();
