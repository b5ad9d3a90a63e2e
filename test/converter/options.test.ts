import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { convertAndVerify } from '../../lite/converter/convert.ts';
import { convert } from '../../lite/converter/index.ts';
import { TYPE_IDS } from '../../lite/ms/schema.ts';
import { formatType, fromNumbers } from '../../runtime/core/ndarray.ts';
import { DYNAMIC } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { writeMindIR } from '../../runtime/formats/mindir/write.ts';
import { defineConvert } from '../../tools/cli/convert.ts';
import { addKernelOption } from '../../tools/cli/kernel.ts';
import { buildModel } from '../mindir/support.ts';
import { float32, graph, int64, model, node } from '../onnx/build.ts';
import { randomArray } from '../support/arrays.ts';
import { assertRefuses } from '../support/compare.ts';
import { scratchFolder } from '../support/files.ts';
import { assertLoadable, networkOf, outputOf, primitivesOf, runFile, write } from './support.ts';

const floats = (...shape) => ({ dtype: 'float32', shape });
const onnx = (...parts) => model(17, graph(...parts));

const IMAGE = floats(1, 2, 1, 3);
const NEGATION = {
  mindir: writeMindIR(
    networkOf([IMAGE], (x) => x.neg()),
    cpuEvaluate,
  ),
  onnx: onnx({ x0: IMAGE }, [node('Neg', 'x0', 'y0')], 'y0'),
};
const OPEN = onnx({ 'in:0': floats('batch', 3) }, [node('Relu', 'in:0', 'y')], 'y');
const LOOKUP = onnx({ ids: { dtype: 'int64', shape: [4] } }, [node('Gather', 'table,ids', 'y')], 'y', {
  table: randomArray([2, 64]),
});

async function portsOf(source, options) {
  const { bytes, inputs, outputs } = await convertAndVerify(source, options);
  if (options?.saveType !== 'MINDIR') assertLoadable(bytes);
  return [...inputs, ...outputs].map(formatType).join(' ');
}

test("MindIR's 4-D inputs become NHWC, and everything else keeps its layout", async () => {
  const [first, last] = ['float32[1, 2, 1, 3]', 'float32[1, 1, 3, 2]'];
  assert.is(await portsOf(NEGATION.mindir), `${last} ${first}`);
  assert.is(await portsOf(NEGATION.mindir, { inputDataFormat: 'NCHW' }), `${first} ${first}`);
  assert.is(await portsOf(NEGATION.mindir, { outputDataFormat: 'NHWC' }), `${last} ${last}`);
  assert.is(await portsOf(NEGATION.mindir, { saveType: 'MINDIR' }), `${first} ${first}`);
  assert.is(await portsOf(NEGATION.onnx), `${first} ${first}`);
  assert.is(await portsOf(NEGATION.onnx, { inputDataFormat: 'NHWC' }), `${last} ${first}`);
  const converted = await convert(NEGATION.mindir);
  assert.is(await portsOf(converted), `${last} ${first}`);
  assert.is(await portsOf(converted, { inputDataFormat: 'NCHW' }), `${first} ${first}`);
});

test('a changed layout moves the elements', async () => {
  const [y] = await runFile(await convert(NEGATION.mindir), [float32([1, 4, 2, 5, 3, 6], [1, 1, 3, 2])]);
  assert.equal([...y.data], [-1, -2, -3, -4, -5, -6]);
});

test('a dynamic model stays dynamic, and says why it was not checked', async () => {
  const { bytes, check } = await convertAndVerify(OPEN);
  assert.match(check.reason, /"in:0" has a dynamic shape \[-1, 3\]/);
  for (const batch of [1, 5]) assert.equal((await runFile(bytes, [randomArray([batch, 3])]))[0].shape, [batch, 3]);
});

test('inputShape fixes sizes, as text or as an object', async () => {
  for (const inputShape of ['in:0:4,3', ' in:0:4, 3;', { 'in:0': [4, 3] }]) {
    assert.is(await portsOf(OPEN, { inputShape }), 'float32[4, 3] float32[4, 3]');
  }
  assert.is(await portsOf(NEGATION.mindir, { inputShape: 'x0:-1,2,5,3' }), 'float32[-1, 5, 3, 2] float32[-1, 2, 5, 3]');
});

test('an input of unknown rank needs inputShape', async () => {
  const source = onnx({ x: { dtype: 'float32' } }, [node('Relu', 'x', 'y')], 'y');
  await assertRefuses(() => convert(source), /input "x": its rank is not known/);
  assert.is(await portsOf(source, { inputShape: 'x:2' }), 'float32[2] float32[2]');
});

test('dtypes narrow, unless an option asks for others', async () => {
  assert.is(await portsOf(LOOKUP), 'int32[4] float32[4, 64]');
  assert.is(await portsOf(LOOKUP, { inputDataType: 'INT64', outputDataType: 'FLOAT16' }), 'int64[4] float16[4, 64]');
  const halved = await convert(OPEN, { inputDataType: 'FLOAT16', outputDataType: 'DEFAULT' });
  assert.is(await portsOf(halved), 'float16[-1, 3] float32[-1, 3]');
  assert.is(await portsOf(halved, { inputDataType: 'FLOAT' }), 'float32[-1, 3] float32[-1, 3]');
});

test('fp16 halves the weights, except those that would overflow', async () => {
  const weights = { small: float32([0.1, 2]), mask: float32([0, -1e9]) };
  const source = onnx({ x: floats(2) }, [node('Mul', 'x,small', 'a'), node('Max', 'x,mask', 'b')], 'a,b', weights);
  for (const fp16 of ['on', true]) {
    const constants = assertLoadable(await convert(source, { fp16 })).allTensors.filter(({ data }) => data.length);
    assert.equal(
      constants.map(({ dataType, data }) => [dataType, data.length]),
      [
        [TYPE_IDS.float16, 4],
        [TYPE_IDS.float32, 8],
      ],
    );
  }
  assert.equal(await convert(source, { fp16: 'off' }), await convert(source));
});

test('optimize=none fuses nothing', async () => {
  const source = onnx({ x: floats(2) }, [node('Add', 'x,x', 'sum'), node('Relu', 'sum', 'y')], 'y');
  assert.equal(primitivesOf(await convert(source, { optimize: 'general' })), ['AddFusion']);
  assert.equal(primitivesOf(await convert(source, { optimize: 'none' })), ['AddFusion', 'Activation']);
});

test('saveType=MINDIR writes MindIR', async () => {
  const { bytes, check } = await convertAndVerify(LOOKUP, { saveType: 'MINDIR', fmk: 'ONNX' });
  assert.equal(check, { absolute: 0, relative: 0 });
  assertLoadable(await convert(bytes, { fmk: 'MINDIR' }));
});

test('the command takes --kernel', async () => {
  const { path, put } = scratchFolder();
  const command = defineConvert(new Command(), 'convert');
  addKernelOption(command);
  const kernels = put('kernels.mjs', 'export default [];');
  assert.match(await outputOf(command, put('a.onnx', OPEN), '-o', path('a.ms'), '--kernel', kernels), /SUCCESS/);
  assertLoadable(readFileSync(path('a.ms')));
});

const BAD_OPTIONS = [
  [{ inputshape: 'x:1' }, 'BAD_OPTION', /no option "inputshape"/],
  [{ constructor: 1 }, 'BAD_OPTION', /no option "constructor"/],
  [null, 'BAD_OPTION', /must be an object/],
  [{ fmk: 'MINDIR' }, 'BAD_OPTION', /fmk is MINDIR, but this is ONNX/],
  [{ fp16: 'yes' }, 'BAD_OPTION', /fp16 must be one of on, off.*"yes"/],
  [{ inputDataFormat: 'HWC' }, 'BAD_OPTION', /inputDataFormat must be one of NHWC, NCHW/],
  [{ inputDataType: 'INT32' }, 'BAD_OPTION', /inputDataType asks for int32, which cannot stand for float32/],
  [{ inputShape: '1,3' }, 'BAD_OPTION', /not of the form/],
  [{ inputShape: [1, 3] }, 'BAD_OPTION', /inputShape must be/],
  [{ inputShape: 'in:0:1,x' }, 'BAD_OPTION', /"1,x" is no shape/],
  [{ inputShape: 'x:1,3' }, 'BAD_OPTION', /names "x", but the inputs are "in:0"/],
  [{ inputShape: 'in:0:3' }, 'BAD_OPTION', /shape \[3\], but it is \[-1, 3\]/],
  [{ inputShape: 'in:0:1,3;in:0:2,3' }, 'BAD_OPTION', /twice/],
  [{ decryptKey: 'secret' }, 'BAD_OPTION', /decryptKey must be hexadecimal/],
  [{ fmk: 'TFLITE' }, 'UNSUPPORTED', /fmk=TFLITE/],
  [{ weightFile: 'a.caffemodel' }, 'UNSUPPORTED', /weightFile/],
  [{ trainModel: true, fp16: true }, 'UNSUPPORTED', /fp16.*trainModel=true/],
  [{ trainModel: true, saveType: 'MINDIR' }, 'UNSUPPORTED', /saveType.*trainModel=true/],
  [{ encryption: 'true' }, 'UNSUPPORTED', /encryption=true/],
  [{ outputDataType: 'INT8' }, 'UNSUPPORTED', /outputDataType=INT8/],
  [{ optimize: 'ascend_oriented:910b' }, 'UNSUPPORTED', /optimize=ascend_oriented/],
  [{ fp16: true, saveType: 'MINDIR' }, 'UNSUPPORTED', /fp16=on .* saveType=MINDIR/],
];

for (const [options, code, pattern] of BAD_OPTIONS) {
  test(`${JSON.stringify(options)} is refused`, async () => {
    assert.is((await assertRefuses(() => convert(OPEN, options), pattern)).code, code);
  });
}

test('flags that are not built pass at their defaults', async () => {
  assert.equal(await convert(OPEN, { trainModel: 'false', encryption: false, configFile: '' }), await convert(OPEN));
});

test('every node that Lite cannot express is named at once, and no other', async () => {
  const named = (name, ...parts) => ({ ...node(...parts), name });
  const nodes = [
    named('shift', 'BitShift', 'bytes,bytes', 'a', { direction: 'LEFT' }),
    named('far', 'Add', 'ids,huge', 'b'),
    named('open', 'Unsqueeze', 'x,ids', 'c'),
    named('innocent', 'Relu', 'c', 'd'),
    named('smooth', 'Resize', 'x,,scales', 'e', { mode: 'cubic' }),
  ];
  const inputs = { x: floats('n', 2), ids: { dtype: 'int64', shape: [1] }, bytes: { dtype: 'uint8', shape: [2] } };
  const source = onnx(inputs, nodes, 'a,b,d,e', { huge: int64([2 ** 40]), scales: float32([2, 2]) });
  const { code, message } = await assertRefuses(() => convert(source), /BitShift "shift": Lite has no bitwise/);
  assert.is(code, 'UNSUPPORTED');
  assert.match(message, /Add "far": the constant 1099511627776 does not fit Lite's int32/);
  assert.match(message, /Unsqueeze "open": it depends on sizes or values/);
  assert.match(message, /Resize "smooth": .* needs fixed sizes/);
  assert.not.match(message, /innocent/);
});

test('a dilated MaxPool converts, and over open sizes is refused with the remedy', async () => {
  const pool = { ...node('MaxPool', 'x', 'y', { kernel_shape: [2, 2], dilations: [2, 2] }), name: 'holes' };
  const source = onnx({ x: floats(1, 1, 'height', 3) }, [pool], 'y');
  await assertRefuses(() => convert(source), /MaxPool "holes": .*dilat.*inputShape/);
  const bytes = await convert(source, { inputShape: 'x:1,1,3,3' });
  const [y] = await runFile(bytes, [float32([1, 9, 2, 9, 9, 9, 4, 9, 3], [1, 1, 3, 3])]);
  assert.equal([...y.data], [4]);
});

test("MindIR's TensorScatterUpdate, which detection heads use, converts", async () => {
  const inputs = [float32([1, 2, 3], [3, 1]), fromNumbers([2, 0], 'int32', [2, 1]), float32([8, 9], [2, 1])];
  const source = buildModel((net) =>
    net.op(
      'TensorScatterUpdate',
      inputs.map((x, i) => net.input(`x${i}`, x)),
    ),
  );
  const bytes = await convert(source);
  assertLoadable(bytes);
  assert.equal([...(await runFile(bytes, inputs))[0].data], [9, 2, 8]);
});

test('what cannot be narrowed or loaded is refused', async () => {
  const wide = { dtype: 'float64', shape: [DYNAMIC] };
  await assertRefuses(() => write([wide], (x) => x.mul(1e300)), /1e\+300 does not fit Lite's float32/);
  await assertRefuses(() => write([wide], (x) => x.cast('bfloat16')), /bfloat16/);
  await assertRefuses(
    () => write([fromNumbers([1], 'uint32')], (x) => x),
    /input "x0": Lite does not compute in uint32/,
  );
  await assertRefuses(() => write([floats(...new Array(9).fill(2))], (x) => x.neg()), /9 dimensions/);
  await assertRefuses(() => convert(onnx({}, [node('Neg', 'w', 'y')], 'y', { w: float32([1]) })), /without inputs/);
});

test.run();
