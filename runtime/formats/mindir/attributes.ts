/** Constants, attributes and declared types, in the encoding of MindSpore 1.7 and later and in the one before it. */
import { DTYPES, type DType } from '../../core/dtype.ts';
import { FormatError, UnsupportedError } from '../../core/errors.ts';
import { fromNumbers, fromStoredBytes } from '../../core/ndarray.ts';
import { fromStoredShape, type Shape } from '../../core/shape.ts';
import { constant, type Value } from '../../ops/value.ts';
import { type Item, MONAD, NONE, term } from './items.ts';
import { type AttributeProto, DATA_TYPES, KINDS, type NodeProto, type TensorProto } from './schema.ts';

const BY_NUMBER = new Map<number | undefined, DType>(DTYPES.map((dtype) => [DATA_TYPES[dtype], dtype]));
const OTHER_TYPES: Record<number, string> = { 8: 'string', 14: 'complex64', 15: 'complex128', 18: 'int4' };
const SECOND_FLOAT64 = 17;
const UNKNOWN_RANK = -2;

export const dtypeOf = ({ dataType }: TensorProto): DType | undefined =>
  dataType === SECOND_FLOAT64 ? 'float64' : BY_NUMBER.get(dataType);

export const describeDataType = ({ dataType = 0 }: TensorProto): string => OTHER_TYPES[dataType] ?? `type ${dataType}`;

export const declaredShape = ({ dims }: TensorProto): Shape | undefined =>
  dims.includes(UNKNOWN_RANK) ? undefined : fromStoredShape(dims);

export function readTensor(tensor: TensorProto, data: Uint8Array): Value {
  const dtype = dtypeOf(tensor);
  if (!dtype) throw new UnsupportedError(`tensors of ${describeDataType(tensor)} are not supported`);
  if (tensor.compression || tensor.quantization.length) {
    throw new UnsupportedError('weights that MindSpore Lite compressed or quantised are not supported in MindIR');
  }
  return constant(fromStoredBytes(data, dtype, tensor.dims));
}

/** A tensor without data stands for its dtype. */
function tensorOrDType(tensor: TensorProto | undefined): Item {
  if (!tensor) throw new FormatError('an attribute lacks its tensor');
  const dtype = dtypeOf(tensor);
  if (!dtype) return term('opaque', [], describeDataType(tensor));
  return tensor.data ? readTensor(tensor, tensor.data) : term('dtype', [], dtype);
}

/** A lone value sits in a field of its own, and an element of a tuple at `index` of a repeated one. */
function element(attribute: AttributeProto, index: number): Item {
  const { type } = attribute;
  if (type === KINDS.string) return term('text', [], attribute.text ?? attribute.texts[index] ?? '');
  if (type === KINDS.tensor || type === KINDS.tensors)
    return tensorOrDType(attribute.tensors[index] ?? attribute.tensor);
  const dtype = BY_NUMBER.get(type);
  if (!dtype) return term('opaque', [], `a value of type ${type}`);
  let number: number | bigint | undefined = attribute.int ?? attribute.ints.at(index);
  if (dtype === 'float32') number = attribute.float ?? attribute.floats.at(index);
  if (dtype === 'float64') number = attribute.double ?? attribute.doubles.at(index);
  if (number === undefined) return term('opaque', [], 'a number without a value');
  return term('scalar', [constant(fromNumbers([number], dtype, []))]);
}

/** Follows text such as `Tuple[value1,Tuple[value2,],],`, in which values count from 1 and a lone one is `value0`. */
function parseLayout(layout: string, attribute: AttributeProto): Item {
  const open: Item[][] = [[]];
  for (const [token, number] of layout.matchAll(/\[|\]|value(\d+)/g)) {
    if (token === '[') {
      open.push([]);
      continue;
    }
    const item = token === ']' ? term('tuple', open.pop()) : element(attribute, Math.max(Number(number) - 1, 0));
    open.at(-1)?.push(item);
  }
  if (open.length !== 1 || open[0].length !== 1) throw new FormatError(`"${layout.slice(0, 80)}" describes no value`);
  return open[0][0];
}

function readOldAttribute(layout: string, attribute: AttributeProto): Item {
  const [form] = layout.split(':', 1);
  if (form === 'scalar') return parseLayout(layout, attribute);
  if (form === 'tensor' || form === 'type') return tensorOrDType(attribute.tensors[0] ?? attribute.tensor);
  if (form === 'Monad') return MONAD;
  return form === 'none' ? NONE : term('opaque', [], `a value of the form "${form}"`);
}

export function readAttribute(attribute: AttributeProto): Item {
  if (attribute.layout !== undefined) return readOldAttribute(attribute.layout, attribute);
  switch (attribute.type) {
    case KINDS.tuple:
    case KINDS.list:
      return term('tuple', attribute.values.map(readAttribute));
    case KINDS.dict: {
      const keys = attribute.values.map(({ name }) => term('text', [], name));
      const values = attribute.values.map(({ values: [value] }) => (value ? readAttribute(value) : NONE));
      return term('dict', [term('tuple', keys), term('tuple', values)]);
    }
    case KINDS.stateMonad:
    case KINDS.ioMonad:
      return MONAD;
    case KINDS.none:
      return NONE;
    default:
      return element(attribute, 0);
  }
}

/** Whether an attribute of a node is the type of its result, which MindSpore calls an abstract. */
export const isAbstract = ({ name, layout }: AttributeProto): boolean =>
  layout === undefined ? name === 'shape' : layout.startsWith('shape:');

/** The tensors that a node is said to give. Files may omit them, and old ones misstate those of scalars. */
export function declaredResults({ attributes }: NodeProto): TensorProto[] {
  const tensorsIn = ({ type, tensors, values }: AttributeProto): TensorProto[] =>
    type === KINDS.scalar
      ? tensors.map((tensor) => ({ ...tensor, dims: [] }))
      : [tensors, ...values.map(tensorsIn)].flat();
  return attributes.filter(isAbstract).flatMap(tensorsIn);
}
