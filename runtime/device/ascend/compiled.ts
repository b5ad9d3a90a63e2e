/** An .om file: a whole model that Huawei's compiler has made for one chip. */
import { DTYPES } from '../../core/dtype.ts';
import { UnsupportedError } from '../../core/errors.ts';
import { formatType, storedLength } from '../../core/ndarray.ts';
import type { CompiledModel, CompiledPort } from '../driver.ts';
import type { Address, Library } from './library.ts';
import type { Npu, Region } from './npu.ts';
import { DATA_TYPES, FORMATS, IO_DIMS } from './signatures.ts';
import { orUndo, Undo } from './undo.ts';

type Side = 'Input' | 'Output';

/** The extra inputs of a model that is to be told its shapes, or how to preprocess, before each run. */
const DYNAMIC_INPUTS = ['ascend_mbatch_shape_data', 'ascend_dynamic_aipp_data'];

function readPort(acl: Library, description: Address, side: Side, index: number): CompiledPort {
  const name = acl.ask(`aclmdlGet${side}NameByIndex`, description, index) as string;
  const refusal = (problem: string) => new UnsupportedError(`the ${side.toLowerCase()} "${name}" ${problem}`);
  const code = acl.ask(`aclmdlGet${side}DataType`, description, index);
  const dtype = DTYPES.find((candidate) => DATA_TYPES[candidate] === code);
  if (!dtype) throw refusal(`has AscendCL's data type ${code}, which is not supported`);

  const words = new BigInt64Array(IO_DIMS.words);
  acl.call(`aclmdlGet${side}Dims`, description, index, words);
  const [rank, ...sizes] = Array.from(words.subarray(IO_DIMS.rankAt), Number);
  const shape = sizes.slice(0, rank);
  if (shape.some((size) => size < 0) || DYNAMIC_INPUTS.some((mark) => name.includes(mark))) {
    throw refusal('is dynamic; compile the model for fixed shapes');
  }

  const layout = side === 'Input' && rank === 4 && acl.ask('aclmdlGetInputFormat', description, index);
  const format = (['NCHW', 'NHWC'] as const).find((candidate) => FORMATS[candidate] === layout);
  const port = { name, dtype, shape, format };
  const bytes = Number(acl.ask(`aclmdlGet${side}SizeByIndex`, description, index));
  if (bytes !== storedLength(port)) {
    throw refusal(
      `takes ${bytes} bytes, which is no plain ${formatType(port)}; AIPP and private formats are not supported`,
    );
  }
  return port;
}

/** The ports of one side, and a dataset with memory for each. */
function openSide(npu: Npu, description: Address, side: Side, undo: Undo) {
  const { acl } = npu;
  const count = Number(acl.ask(`aclmdlGetNum${side}s`, description));
  const ports = Array.from({ length: count }, (_, i) => readPort(acl, description, side, i));
  const dataset = acl.create('aclmdlCreateDataset');
  undo.add(() => acl.call('aclmdlDestroyDataset', dataset));
  const regions = ports.map((port) => {
    const region = npu.allocate(storedLength(port));
    undo.add(() => npu.free(region));
    const buffer = acl.create('aclCreateDataBuffer', region.address, region.bytes);
    undo.add(() => acl.call('aclDestroyDataBuffer', buffer));
    acl.call('aclmdlAddDatasetBuffer', dataset, buffer);
    return region;
  });
  return { ports, dataset, regions };
}

export function loadCompiled(npu: Npu, bytes: Uint8Array): CompiledModel<Region> {
  const { acl } = npu;
  const [undo, id] = [new Undo(), new Uint32Array(1)];
  const [from, to] = orUndo(undo, () => {
    acl.call('aclmdlLoadFromMem', bytes, bytes.length, id);
    undo.add(() => acl.call('aclmdlUnload', id[0]));
    const description = acl.create('aclmdlCreateDesc');
    undo.add(() => acl.call('aclmdlDestroyDesc', description));
    acl.call('aclmdlGetDesc', description, id[0]);
    return [openSide(npu, description, 'Input', undo), openSide(npu, description, 'Output', undo)];
  });
  // The header does not say that AscendCL is done with the file once it has loaded it.
  const held = npu.hold({ bytes }, () => undo.run());
  return {
    inputs: from.ports,
    outputs: to.ports,
    async run(inputs, kept) {
      for (const [i, input] of inputs.entries()) npu.fill(from.regions[i], input);
      acl.call('aclmdlExecute', id[0], from.dataset, to.dataset);
      npu.traffic.submissions++;
      return npu.handOver(to.regions, kept);
    },
    dispose: () => npu.free(held),
  };
}
