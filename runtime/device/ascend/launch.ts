/** Calls of operators: their arguments become aclnn's objects, and then come the two phases. */
import { itemSize } from '../../core/dtype.ts';
import { locate } from '../../core/errors.ts';
import { byteLength, fromNumbers } from '../../core/ndarray.ts';
import { stridesOf } from '../../core/shape.ts';
import { type Block, isDense, type View } from '../view.ts';
import type { Address } from './library.ts';
import { type Call, toRank } from './lowering.ts';
import type { Npu } from './npu.ts';
import { DATA_TYPES, FORMATS, OPERATORS, SPATIAL } from './signatures.ts';
import { Undo } from './undo.ts';

type AddressOf = (block: Block) => Address;

const int64s = (numbers: readonly number[]) => BigInt64Array.from(numbers, BigInt);

function launch(npu: Npu, { operator, args, out }: Call, addressOf: AddressOf, undo: Undo): void {
  const { acl } = npu;

  function create(kind: 'Tensor' | 'Scalar' | 'IntArray', ...fields: (number | Address | ArrayBufferView)[]): Address {
    const object = acl.create(`aclCreate${kind}`, ...fields);
    undo.add(() => acl.call(`aclDestroy${kind}`, object));
    return object;
  }

  function tensor(view: View): Address {
    const { block, dtype, shape, offset } = view;
    if (!shape.length) return tensor(toRank(view, 1));
    const strides = isDense(view) ? stridesOf(shape) : view.strides;
    const format = shape.length === 4 && SPATIAL.includes(operator) ? FORMATS.NCHW : FORMATS.ND;
    const storage = isDense(view) && byteLength(view) === block.bytes ? shape : [block.bytes / itemSize(dtype)];
    const layout = [int64s(shape), shape.length, DATA_TYPES[dtype], int64s(strides), offset / itemSize(dtype), format];
    return create('Tensor', ...layout, int64s(storage), storage.length, addressOf(block));
  }

  const given = args.values();
  const { dtype } = args[0] as View;
  const operands = OPERATORS[operator].map((kind) => {
    const arg = kind === 'out' ? out : given.next().value;
    if (arg === null) return null;
    if (kind === 'tensor' || kind === 'out') return tensor(arg as View);
    if (kind === 'scalar') return create('Scalar', fromNumbers([arg as number], dtype).data, DATA_TYPES[dtype]);
    if (kind === 'ints') return create('IntArray', int64s(arg as number[]), (arg as number[]).length);
    return arg as number | boolean;
  });

  const [size, executor] = [new BigUint64Array(1), new BigUint64Array(1)];
  acl.call(`aclnn${operator}GetWorkspaceSize`, ...operands, size, executor);
  acl.call(`aclnn${operator}`, npu.workspace(Number(size[0])), size[0], executor[0], npu.stream);
}

/** Runs calls to their end. An executor serves only once, so each run makes all of aclnn's objects anew. */
export function submit(npu: Npu, calls: readonly Call[], addressOf: AddressOf): void {
  const [objects, all] = [new Undo(), new Undo()];
  all.add(() => objects.run());
  all.add(() => npu.synchronize());
  for (const call of calls) {
    try {
      launch(npu, call, addressOf, objects);
    } catch (error) {
      all.abandon(locate(error, call.owner));
    }
  }
  all.run();
  npu.traffic.submissions++;
}
