/** One test for each kind of fault that fuzzing has found. */

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { sourceOf } from '../../runtime/core/bytes.ts';
import { product, repeat } from '../../runtime/core/shape.ts';
import { loadKernel } from '../../runtime/device/wasm/custom/kernel.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { readSafetensors } from '../../runtime/formats/checkpoint/safetensors.ts';
import { readOnnx } from '../../runtime/formats/onnx/read.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { buildModel, float, runModel } from '../mindir/support.ts';
import { graph, model, node } from '../onnx/build.ts';
import { randomArray } from '../support/arrays.ts';
import { assertRefuses } from '../support/compare.ts';
import { runGraph } from '../support/run.ts';
import { KERNEL_MODULE, kernel } from './targets/kernel.ts';
import { columns, mindrecord } from './targets/records.ts';
import { server, worker } from './targets/server.ts';
import { json, prefixed, utf8 } from './targets/spelling.ts';
import { gpt, mass, ranks, tls } from './targets/texts.ts';
import { safetensors, strategy } from './targets/weights.ts';

const folder = mkdtempSync(join(tmpdir(), 'spore-found-'));
test.after(() => rmSync(folder, { recursive: true }));

function refuses(target, bytes, pattern) {
  const path = join(folder, 'input');
  writeFileSync(path, bytes);
  return assertRefuses(() => target.open(target.needsFile ? path : bytes, { loaded() {} }), pattern);
}

const firstOf = (target) => target.seeds()[0].tree;

test('an object that has no text is shown as JSON', async () => {
  const odd = { toString: 0 };
  const { header, rows } = firstOf(mindrecord);
  const shard = (changes) => mindrecord.encode({ header: { ...header, ...changes }, rows });
  await refuses(mass, json({ model_config: { hidden_act: odd } }), /gelu, not {"toString":0}/);
  await refuses(tls, json({ ...firstOf(tls), cert_expire_warning_time_in_day: odd }), /from 7 to 180/);
  await refuses(ranks, json({ server_list: [{ server_id: 'a', device: [{ rank_id: odd }] }] }), /has 1 ranks/);
  await refuses(mindrecord, shard({ version: odd }), /version {"toString":0}/);
  await refuses(mindrecord, shard({ schema: [{ blob_fields: [], schema: { a: { type: odd } } }] }), /type {"toString/);
  await refuses(columns, json({ columns: { x: { type: 'float32', rank: odd } } }), /needs a shape/);
  const file = safetensors.encode({ header: { __metadata__: { note: odd } }, data: [] });
  assert.is(readSafetensors(sourceOf(file)).entries[0].read(), '{"toString":0}');
});

test('a value that holds itself, or is nested without end, is refused', async () => {
  const deep = '['.repeat(30_000) + ']'.repeat(30_000);
  await refuses(gpt, utf8('training_config: { seed: &a [*a] }'), /seed must be a number/);
  await refuses(strategy, utf8(`{"parallel_layout_item":{"w":{"dev_matrix":${deep}}}}`), /no possible layout/);
});

test('a MindRecord header that has no fields', () => {
  const { header, rows } = firstOf(mindrecord);
  const file = mindrecord.encode({ header: { ...header, schema: [{ blob_fields: [] }] }, rows });
  return refuses(mindrecord, file, /schema is damaged/);
});

test('YAML that merges what is no mapping', () => refuses(gpt, utf8('model_config:\n  <<: 1'), /Merge sources/));

test("a TFRecord schema's shapes are within the limits", () =>
  refuses(columns, json({ columns: { image: { type: 'uint8', shape: [-1, 2 ** 40] } } }), /tensorElements/));

test('a kernel module whose sizes, imports or exports do not fit', async () => {
  const { needs, imports, exports } = KERNEL_MODULE;
  const withImport = (i, changes) => ({ imports: imports.with(i, { ...imports[i], ...changes }) });
  const load = (changes) => loadKernel(kernel.encode({ ...KERNEL_MODULE, ...changes }), 'k');
  await load({});
  for (const [changes, pattern] of [
    [{ needs: { ...needs, power: 127 } }, /impossible sizes/],
    [{ needs: { ...needs, entries: 2 ** 30 } }, /impossible sizes/],
    [withImport(1, { from: 'constructor' }), /imports from "constructor"/],
    [withImport(5, { from: 'GOT.other' }), /imports from "GOT.other"/],
    [withImport(1, { name: 'other' }), /damaged: .*memory/i],
    [withImport(5, { name: 'expf' }), /expf is no variable/],
    [withImport(6, { name: 'table' }), /table is no function/],
    [
      { ...withImport(0, { name: '__wasm_call_ctors' }), exports: exports.with(1, { ...exports[1], index: -1 }) },
      /damaged: .*stack/,
    ],
  ]) {
    await assertRefuses(() => load(changes), pattern);
  }
});

async function runOnnx(operator, x, weights, attributes) {
  const only = node(operator, ['x', ...Object.keys(weights)].join(), 'y', attributes);
  return runGraph((await readOnnx(model(14, graph({ x }, [only], 'y', weights)))).graph, [x]);
}

test('a window or a sequence that is spelt out counts its nodes first', async () => {
  const pooling = { kernel_shape: [2 ** 14, 2 ** 14], auto_pad: 'SAME_UPPER' };
  await assertRefuses(
    () => runOnnx('MaxPool', randomArray([1, 1, 1, 1], { dtype: 'int8' }), {}, pooling),
    /limit nodes/,
  );
  const [w, r] = [0, 1].map((features) => randomArray([1, 3, features], { dtype: 'float64' }));
  await assertRefuses(
    () => runOnnx('GRU', randomArray([2 ** 28, 1, 0], { dtype: 'float64' }), { w, r }, {}),
    /limit nodes/,
  );
});

test('a recurrent state of the wrong rank', async () => {
  const [x, w, r, b, h] = [
    [2, 1, 1],
    [1, 1, 1],
    [1, 1, 1],
    [1, 2],
    [1, 1],
  ].map((shape) => randomArray(shape));
  const n = randomArray([1], { dtype: 'int32', low: 2, high: 2 });
  await assertRefuses(() => runOnnx('RNN', x, { w, r, b, n, h }, {}), /a state of two/);
});

test('a size that comes out as NaN reaches no kernel', async () => {
  const stretched = buildModel((net) => {
    const x = net.input('x', { dtype: 'float32', shape: [1, 1, 0, 2] });
    return net.op('UpsampleNearest2D', [x, null, [float(Infinity), float(3)]]);
  });
  await assertRefuses(() => runModel(stretched, [randomArray([1, 1, 0, 2])]), /are no scales/);
  const unknown = trace([{ dtype: 'float32', shape: [Number.NaN] }], ([x]) => [x.neg()]);
  await assertRefuses(() => new WasmDevice('baseline').prepare(unknown), /cannot be worked out/);
});

test("a worker's message that does not fit the server's tensors", async () => {
  const array = (...shape) => ({ dtype: 'float32', shape, data: new Uint8Array(4 * product(shape)) });
  const subtract = { op: 'sub', attrs: {}, inputs: [1, 0] };
  const define = (node = subtract, outputs = [2], kept = [0]) => ({
    kind: 'define',
    key: 0,
    rule: { dtype: 'float32', kept, program: { nodes: [node], outputs } },
  });
  const pushes = (values = array(2)) =>
    repeat({ kind: 'push', key: 0, values, supplied: [], divisor: 2, skips: false, wantsWeight: true }, 2);
  const after = (...requests) => server.encode([{ kind: 'put', key: 0, array: array(2) }, ...requests]);
  server.open(after(define(), ...pushes()), { loaded() {} });
  for (const [bytes, pattern] of [
    [prefixed(utf8('text')), /spell no value/],
    [after({ kind: 'put', key: 1, array: { ...array(2), shape: [3] } }), /no known form/],
    [after(define({ ...subtract, op: 'external' })), /no known form/],
    [after({ kind: 'get', key: 1 }), /holds no tensor 1/],
    [after(define(subtract, [], [])), /no weight/],
    [after(...pushes()), /no rule for tensor 0/],
    [after(define(), ...pushes(array(1))), /float32\[1\] is no gradient of float32\[2\]/],
    [after(define(subtract, [3]), ...pushes()), /value 3 is used before it exists/],
    [after(define(subtract, [array(3)]), ...pushes()), /gives float32\[3\] in place of float32\[2\]/],
    [after(define({ op: 'transpose', attrs: {}, inputs: [0] }), ...pushes()), /its rule: /],
  ]) {
    await refuses(server, bytes, pattern);
  }
});

test("a server's answer that is missing, or of another shape", async () => {
  const [whole, , row] = firstOf(worker);
  for (const reply of [{}, row]) await refuses(worker, worker.encode([whole, reply]), /an answer of float32\[3, 2\]/);
});

test.run();
