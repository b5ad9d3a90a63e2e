import { isFloat } from '../../core/dtype.ts';
import { FormatError, UnsupportedError } from '../../core/errors.ts';
import type { NDArray } from '../../core/ndarray.ts';
import type { Network, OpenNetwork } from '../../graph/graph.ts';
import { tracing } from '../../graph/trace.ts';
import type { Value } from '../../ops/value.ts';
import { isEncrypted } from '../encryption.ts';
import { decode } from '../protobuf.ts';
import type { Reader, ReadOptions, Watch } from '../reader.ts';
import { rehearsed } from '../rehearsal.ts';
import { Interpreter } from './interpreter.ts';
import { term, valuesIn } from './items.ts';
import { isSupported } from './operators/index.ts';
import type { Operators } from './operators/operator.ts';
import { PRINTING } from './operators/print.ts';
import { readInputs, readOutputs, weightNamer, withFormats } from './ports.ts';
import { type Program, readProgram, undefinedNames } from './program.ts';
import { DATA_TYPES, type GraphProto, MODEL, type ModelProto } from './schema.ts';
import { readWeights } from './weights.ts';

/** Up to MindSpore 1.0 the messages were ONNX's, whose first field is a number. */
const ONNX_FIRST_BYTE = 0x08;
/** That of MindSpore 2.5 to 2.7. Each new version has changed what operators take. */
const NEWEST_VERSION = 3;

const SIDE_EFFECTS = /^(Assign|Apply|SparseApply|Fused|Adam|SGD|Lamb|Inplace|Scatter(Nd)?[A-Z])|Summary$/;

function readModel(bytes: Uint8Array): [ModelProto, GraphProto] {
  if (!bytes.length) throw new FormatError('the file is empty');
  if (isEncrypted(bytes)) throw new FormatError('the file is encrypted, and needs its key');
  if (bytes[0] === ONNX_FIRST_BYTE) {
    throw new UnsupportedError('this is ONNX, or MindIR from before MindSpore 1.1; export it again with 1.1 or later');
  }
  const model = decode(bytes, MODEL);
  if (!model.graph || !model.irVersion?.startsWith('0.1.'))
    throw new FormatError('the file is truncated, or is not MindIR');
  if (model.littleEndian === false) throw new UnsupportedError('MindIR from a big-endian machine is not supported');
  if ((model.mindIrVersion ?? 0) > NEWEST_VERSION) {
    throw new UnsupportedError(`MindIR version ${model.mindIrVersion}, from MindSpore ${model.release}, is too new`);
  }
  return [model, model.graph];
}

function checkOperators({ statements }: Program, extra: Operators | undefined): void {
  const used = [...statements.values()].flatMap(({ callee, origin }) => {
    if (!callee) return [origin.operator];
    return /^(MetaFuncGraph|ClassType)::/.test(callee) ? [callee] : [];
  });
  const unsupported = [...new Set(used)]
    .filter((name) => !isSupported(name) && !Object.hasOwn(extra ?? {}, name))
    .sort();
  if (!unsupported.length) return;
  const effects = unsupported.filter((name) => SIDE_EFFECTS.test(name));
  const note =
    effects.length && !extra
      ? ` (a model for inference can have no side effects, as ${effects.join(', ')} would; convert a training step with trainModel)`
      : '';
  throw new UnsupportedError(`unsupported operators: ${unsupported.join(', ')}${note}`);
}

export async function readParts(bytes: Uint8Array, options: ReadOptions, extra?: Operators) {
  const [model, main] = readModel(bytes);
  const program = readProgram(model, main);
  checkOperators(program, extra);
  const foreign = undefinedNames(program);
  const weights = await readWeights(main, foreign, options);
  const missing = foreign.find((name) => !weights.has(name));
  if (missing !== undefined) {
    const hint = weights.size ? '' : '; a split model must be loaded by the path of its "_graph.mindir" file';
    throw new FormatError(`the file uses "${missing}" but does not define it${hint}`);
  }
  return { model, main, program, weights };
}

function interpret(program: Program, weights: ReadonlyMap<string, Value>, { watch, isSilent }: ReadOptions): Network {
  const prints = !isSilent && [...program.statements.values()].some(({ origin }) => origin.operator === 'Print');
  const { args, ports } = readInputs(program.main.inputs);
  const build = (watcher?: Watch) =>
    tracing(() => new Interpreter(program, weights, prints ? PRINTING : {}, watcher).runMain(args));
  const run = rehearsed(build, watch);
  const graph = { inputs: valuesIn(term('tuple', args)), outputs: valuesIn(run.result) };
  const outputs = readOutputs(program, run);
  if (!outputs.length) throw new FormatError('the model gives no tensor');
  if (outputs.length !== graph.outputs.length) throw new UnsupportedError('an output is None, and waits for a Print');
  return { graph, inputs: withFormats(ports, graph), outputs };
}

/** Reads MindIR from MindSpore 1.1 to 2.7. */
export const readMindIR: Reader = async (bytes, options = {}) => {
  const { program, weights } = await readParts(bytes, options);
  return interpret(program, weights, options);
};

/** Reads MindIR as if its float parameters were further inputs, so that nothing is folded into them. */
export async function readOpenMindIR(bytes: Uint8Array, options: ReadOptions): Promise<OpenNetwork> {
  const { model, main, weights } = await readParts(bytes, options);
  const keyOf = weightNamer(main);
  const opened = [...weights].filter(([, weight]) => isFloat(weight.dtype));
  const named = new Map<string, NDArray>();
  for (const [name, weight] of opened) {
    const plain = keyOf(name);
    named.set(named.has(plain) ? name : plain, weight.read());
    weights.delete(name);
  }
  const inputs = opened.map(([name, { dtype, shape }]) => ({
    name,
    tensors: [{ dataType: DATA_TYPES[dtype], dims: [...shape], quantization: [] }],
  }));
  const network = interpret(readProgram(model, { ...main, inputs: [...main.inputs, ...inputs] }), weights, options);
  return { ...network, inputs: network.inputs.slice(0, network.inputs.length - named.size), weights: named };
}
