/** One call of an operator: its arguments become aclnn's objects, and then come the two phases. */
import { itemSize } from '../../core/dtype.ts';
import { byteLength, fromNumbers } from '../../core/ndarray.ts';
import type { Pointer } from './library.ts';
import type { Npu, Undo } from './npu.ts';
import type { Call } from './program.ts';
import { DATA_TYPES, FORMATS, OPERATORS, SPATIAL } from './signatures.ts';
import type { Block, View } from './view.ts';

const int64s = (numbers: readonly number[]) => BigInt64Array.from(numbers, BigInt);

/** An executor serves only once, so each run does all of this again. `undo` is to wait for the stream. */
export function launch(
  npu: Npu,
  { operator, args, out }: Call,
  addressOf: (block: Block) => Pointer,
  undo: Undo,
): void {
  const { acl } = npu;

  function create(kind: 'Tensor' | 'Scalar' | 'IntArray', ...fields: (number | Pointer | ArrayBufferView)[]): Pointer {
    const object = acl.create(`aclCreate${kind}`, ...fields);
    undo.add(() => acl.call(`aclDestroy${kind}`, object));
    return object;
  }

  function tensor(view: View): Pointer {
    const { block, dtype, shape, strides, offset, rank, isDense } = view.toRank(view.rank || 1);
    const format = rank === 4 && SPATIAL.includes(operator) ? FORMATS.NCHW : FORMATS.ND;
    const storage = isDense && byteLength(view) === block.bytes ? shape : [block.bytes / itemSize(dtype)];
    const layout = [int64s(shape), rank, DATA_TYPES[dtype], int64s(strides), offset, format];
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
