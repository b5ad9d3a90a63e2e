import { symlinkSync, truncateSync } from 'node:fs';
import { createServer } from 'node:http';
import { pathToFileURL } from 'node:url';
import { deflateSync, gzipSync } from 'node:zlib';
import { encode as encodePng } from 'fast-png';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { getLimits, loadModel, setLimits } from '../../index.ts';
import { COMPRESSION, TYPE_IDS } from '../../lite/ms/schema.ts';
import { joinBytes, sourceOf, toBigEndian } from '../../runtime/core/bytes.ts';
import { repeat, span } from '../../runtime/core/shape.ts';
import { compileModules } from '../../runtime/dataset/images/compile.ts';
import { openImage } from '../../runtime/dataset/images/decode.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { readNpz, writeNpz } from '../../runtime/formats/checkpoint/npz.ts';
import { crc32 } from '../../runtime/formats/crc.ts';
import { frame, openTFRecords } from '../../runtime/formats/tfrecord/frames.ts';
import { buildModel } from '../mindir/support.ts';
import { floats, loop, MsFile } from '../ms/build.ts';
import { float32, graph, int64, model, node, tensor } from '../onnx/build.ts';
import { assertRefuses } from '../support/compare.ts';
import { scratchFolder } from '../support/files.ts';

const { put, path } = scratchFolder();
const DEFAULTS = getLimits();
const PAIR = { dtype: 'float32', shape: [2] };
const load = (source) => loadModel(source, { threads: 1 });

test.after.each(() => setLimits(DEFAULTS));

/** Work that is refused just below `needed`, with the limit's name and the remedy, and succeeds at it. */
async function assertNeeds(name, needed, work) {
  setLimits({ [name]: needed - 1 });
  await assertRefuses(work, new RegExp(`the limit ${name} is ${needed - 1}; .*setLimits.*SPORE_LIMITS=${name}`));
  setLimits({ [name]: needed });
  return work();
}

const CHAINS = {
  onnx: (count) => {
    const nodes = span(0, count).map((i) => node('Sin', `x${i}`, `x${i + 1}`));
    return model(17, graph({ x0: PAIR }, nodes, `x${count}`));
  },
  mindir: (count) => buildModel((net) => span(0, count).reduce((x) => net.op('Sin', [x]), net.input('x', PAIR))),
  ms(count) {
    const file = new MsFile();
    return file.encode(span(0, count).reduce((x) => file.node('Sin', [x]), file.input(PAIR)));
  },
};

test('limits are changed one by one, and a bad change changes nothing', async () => {
  setLimits({ nodes: 5, loopTrips: Infinity, rank: undefined });
  getLimits().nodes = 6;
  for (const bad of [{ node: 1 }, { nodes: 7, rank: 33 }, { nodes: 0 }, { nodes: 1.5 }, { nodes: '9' }, null]) {
    assert.is((await assertRefuses(() => setLimits(bad), /setLimits/)).name, 'OptionError');
  }
  assert.equal(getLimits(), { ...DEFAULTS, nodes: 5, loopTrips: Infinity });
});

test('nodes are counted in each format', async () => {
  for (const chain of Object.values(CHAINS)) await assertNeeds('nodes', 20, () => load(chain(20)));
  await assertRefuses(() => load(CHAINS.onnx(1100)), /list "node" is too long \(1100\)/);
});

test('functions are counted and nested before they are spelt out', async () => {
  const nested = (depth, calls) => {
    const functions = span(0, depth).map((i) => {
      const nodes = span(0, calls).map((k) => node(i ? `f.F${i - 1}` : 'Neg', `x${k}`, `x${k + 1}`));
      return { domain: 'f', name: `F${i}`, input: ['x0'], output: [`x${calls}`], node: nodes };
    });
    return model(17, graph({ x: PAIR }, [node(`f.F${depth - 1}`, 'x', 'y')], 'y'), functions);
  };
  await assertRefuses(() => load(nested(40, 2)), new RegExp(`too many nodes \\(${2 ** 41 - 1}\\)`));
  const [y] = await (await assertNeeds('nesting', 200, () => load(nested(200, 1)))).predict([[1, 2]]);
  assert.equal([...y.data], [-1, -2]);
});

test('rank and size are limited, and the highest rank works', async () => {
  const shape = [2, ...repeat(1, 30), 3];
  const nodes = [node('Transpose', 'x', 't'), node('Add', 't,t', 'y')];
  const bytes = model(17, graph({ x: { dtype: 'float32', shape } }, nodes, 'y'));
  const [y] = await (await assertNeeds('rank', 32, () => load(bytes))).predict([[1, 2, 3, 4, 5, 6]]);
  assert.equal([...y.data], [2, 8, 4, 10, 6, 12]);
  await assertNeeds('tensorElements', 6, () => load(bytes));
});

test('a long loop is stopped, and the model stays usable', async () => {
  const counter = await load(loop((file, y) => file.node('AddFusion', [y, file.constant(floats([1]))])));
  const count = async (trips) => (await counter.predict([floats([0]), trips]))[0].data[0];
  setLimits({ loopTrips: 100 });
  await assertRefuses(() => count(2 ** 31 - 1), /may never end.*loopTrips is 100/);
  for (let run = 0; run < 3; run++) assert.is(await count(40), -40);
});

test('running out of memory tells the bytes, and loses nothing', async () => {
  const nodes = [node('Expand', 'x,n', 'e'), node('Sin', 'e', 'y')];
  const spread = await load(model(17, graph({ x: float32([0]), n: int64([0]) }, nodes, 'y')));
  const run = async (count) => (await spread.predict([[0], [count]]))[0].data;
  await run(3);
  const { used } = heap;
  const counts = /out of memory while asking for \d+ bytes: \d+ bytes are in use/;
  assert.is((await assertRefuses(() => run(2 ** 31 - 1), counts)).name, 'MemoryError');
  setLimits({ memoryBytes: used + 2 ** 20 });
  await assertRefuses(() => run(2 ** 20), /the limit memoryBytes/);
  assert.is(heap.used, used);
  assert.equal([...(await run(2))], [0, 0]);
});

test('a file is measured before it is read, and a download as it comes', async () => {
  const bytes = CHAINS.onnx(1);
  await assertNeeds('fileBytes', bytes.length, () => load(put('small', bytes)));
  truncateSync(put('large', ''), 2 ** 33);
  await assertRefuses(() => load(path('large')), /too many bytes \(8589934592\)/);
  const server = createServer((_, response) => response.write(new Uint8Array(1000)));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  try {
    await assertRefuses(() => load(`http://127.0.0.1:${server.address().port}/endless`), /fileBytes/);
  } finally {
    server.closeAllConnections();
    server.close();
  }
});

test('records, arrays and weights are limited by what they unpack to', async () => {
  const records = joinBytes(span(0, 3).map((i) => frame(new Uint8Array(700_000).fill(i))));
  for (const pack of [gzipSync, deflateSync]) {
    const file = put('records', pack(records));
    const { read } = await assertNeeds('decompressedBytes', records.length, () => openTFRecords([file]));
    for (const i of span(0, 3)) assert.ok(read(i, (row) => row.length === 700_000 && row.every((byte) => byte === i)));
  }

  const zeros = put('zeros', gzipSync(new Uint8Array(2 ** 22)));
  await assertRefuses(() => openTFRecords([zeros]), /this is not a TFRecord file/);

  const archive = await writeNpz([{ name: 'a', value: float32(repeat(0, 10_000)) }], { compress: true });
  await assertNeeds('decompressedBytes', 40_128 - archive.length, () => readNpz(sourceOf(archive)));

  const file = new MsFile();
  const quantParams = [{ numBits: 1, scale: 1, zeroPoint: 0, inited: true }];
  const packed = { dataType: TYPE_IDS.int8, dims: [800], data: new Uint8Array(100), quantParams };
  const weights = span(0, 2).map(() => file.tensor({ ...packed, weightQuantCompressType: COMPRESSION.bitPacking }));
  await assertNeeds('decompressedBytes', 1600, () => load(file.encode(weights)));

  const sparse = { values: tensor(float32([1]), 'y'), indices: tensor(int64([5])), dims: [1000] };
  const holder = model(17, { ...graph({}, [], 'y'), sparseInitializer: [sparse] });
  await assertNeeds('decompressedBytes', 4000, () => load(holder));
});

test('an image is limited by its pixels, and may not unpack to much more', async () => {
  compileModules();
  const png = encodePng({ width: 4, height: 3, channels: 3, data: new Uint8Array(36) });
  await assertNeeds('imagePixels', 12, () => openImage(png).pixels(1));
  const swollen = deflateSync(new Uint8Array(2 ** 25), { level: 1 });
  for (const head of ['IDAT', 'iCCPname\0\0']) {
    const body = joinBytes([Buffer.from(head), swollen]);
    const chunk = [toBigEndian(body.length - 4, 4), body, toBigEndian(crc32(body), 4)];
    const bomb = joinBytes([png.subarray(0, 33), ...chunk, png.subarray(33)]);
    await assertRefuses(() => openImage(bomb).pixels(1), /far more data than it has pixels/);
  }
});

test("external data of each format stays in the model's folder", async () => {
  const data = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
  const elsewhere = scratchFolder().put('other', data);
  put('inside', data);
  symlinkSync(elsewhere, path('link'));
  const formats = [
    (value) => {
      const weight = { dims: [2], dataType: 1, dataLocation: 1, externalData: [{ key: 'location', value }] };
      return model(17, graph({}, [], 'w', { w: weight }));
    },
    (location) =>
      buildModel((net) => {
        const weight = net.weight('w', floats([0, 0]));
        net.graph.parameters[0].external = { location, offset: 0, length: 8 };
        return weight;
      }),
    (location) => {
      const file = new MsFile();
      const externalData = [{ location, offset: 0, length: 8 }];
      return file.encode(file.tensor({ dataType: TYPE_IDS.float32, dims: [2], externalData }));
    },
  ];
  for (const build of formats) {
    const open = (location) => load(put('model', build(location)));
    assert.is((await (await open('inside')).predict([]))[0].data[0], 2 ** -149);
    for (const location of [elsewhere, `../${elsewhere.split('/').slice(-2).join('/')}`, 'link']) {
      await assertRefuses(() => open(location), /outside the model's folder/);
    }
    await assertRefuses(() => open(pathToFileURL(elsewhere).href), /no such file/);
  }
});

test.run();
