/** Python's own operations: on tuples, numbers and functions. */
import { isFloat } from '../../../core/dtype.ts';
import { UnsupportedError } from '../../../core/errors.ts';
import { span } from '../../../core/shape.ts';
import { asFloat, floorDiv, floorMod } from '../../../ops/composites/math.ts';
import { productOfDims, shapeOf } from '../../../ops/composites/shape.ts';
import type { BinaryOp } from '../../../ops/primitives/elementwise.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import { type Dim, ints, scalar, type Value } from '../../../ops/value.ts';
import { type Item, kindOf, MONAD, partsOf, spellItem, term } from '../items.ts';
import type { Argument, Operation } from '../operation.ts';
import { givesNumber, named, type Operators, single, structured } from './operator.ts';

const asInt = (dim: Dim): Value => (typeof dim === 'number' ? scalar(dim, 'int64') : dim.reshape([]).cast('int64'));

const itemsOf = (tuple: Argument): Item[] => tuple.elements().map(({ item }) => item);

const knownIndex = (index: Argument): number | undefined => (index.tensor().constant ? index.int() : undefined);

/** Counts a negative position from the end. */
function position(op: Operation, at: number, length: number): Value {
  return single(op, (ready) => {
    const index = ready.tensor(at).cast('int32').reshape([]);
    return index.less(0).where(index.add(length), index);
  });
}

function getItem(op: Operation): Item {
  if (kindOf(op.arg(0).item) === 'sequence')
    return term('scalar', [single(op, (ready) => ready.x.gather(ready.tensor(1)))]);
  const [items, index] = [itemsOf(op.arg(0)), knownIndex(op.arg(1))];
  if (index === undefined) return term('choice', [position(op, 1, items.length), ...items]);
  const item = items.at(index);
  // Operators leave out the results that only training needs.
  if (!item) throw new UnsupportedError(`element ${index} is not among the ${items.length} that inference gives`);
  return item;
}

function setItem(op: Operation): Item {
  const [items, index] = [itemsOf(op.arg(0)), knownIndex(op.arg(1))];
  if (index === undefined) throw new UnsupportedError('its index must be a constant');
  check(index >= -items.length && index < items.length, `index ${index} is out of range`);
  return term('tuple', items.with(index, op.arg(2).item));
}

function lookUp(op: Operation): Item {
  check(kindOf(op.arg(0).item) === 'dict', 'its input is no dict');
  const [keys, values] = partsOf(op.arg(0).item).map(partsOf);
  const spell = (key: Item) => spellItem(key, (value) => `${value.constant?.data ?? Number.NaN}`);
  const value = values[keys.map(spell).indexOf(spell(op.arg(1).item))];
  check(value !== undefined, 'its key is not in the dict');
  return value;
}

function shape(op: Operation): Item {
  if (!op.x.type) return term('sequence', [single(op, ({ x }) => shapeOf(x).cast('int64'))]);
  const sizes = op.x.dims().map((dim) => term('scalar', [asInt(dim)]));
  return term('tuple', sizes);
}

function tensorToTuple(op: Operation): Item {
  const { x } = op;
  if (x.type?.shape.length !== 1 || !(x.shape[0] <= 64)) return term('sequence', [x]);
  const numbers = span(0, x.size(0)).map((i) => term('scalar', [x.gather(scalar(i, 'int32'))]));
  return term('tuple', numbers);
}

const lengthOf = (op: Operation): Dim =>
  kindOf(op.arg(0).item) === 'tuple' ? op.arg(0).elements().length : op.x.dim(0);

function joinSequences(op: Operation): Item {
  if (op.inputs.every((input) => kindOf(input) === 'tuple')) return term('tuple', op.inputs.flatMap(partsOf));
  return term('sequence', [
    single(op, (ready) => ints([...ready.arg(0).dims(), ...ready.arg(1).dims()]).cast('int64')),
  ]);
}

/** Python counts with bools as with integers. */
const arithmetic = (compute: BinaryOp | ((a: Value, b: Value) => Value)) =>
  givesNumber((op) => {
    const [a, b] = op.promoted(0, 1).map((number) => (number.dtype === 'bool' ? number.cast('int64') : number));
    return typeof compute === 'string' ? a.binary(compute, b) : compute(a, b);
  });

const truth = ({ x }: Operation): Value => x.cast('bool').reshape([]);
const first = structured((op) => op.arg(0).item);

export const PYTHON: Operators = {
  ...named(
    'MakeTuple make_tuple MakeList make_list RealMakeTuple',
    structured(({ inputs }) => term('tuple', inputs)),
  ),
  ...named('TupleGetItem tuple_getitem ListGetItem list_getitem RealTupleGetItem', structured(getItem)),
  ...named('tuple_setitem list_setitem', structured(setItem)),
  ...named('TupleToList ListToTuple Identity identity StopGradient stop_gradient TensorMove Clone Contiguous', first),
  make_dict: structured((op) =>
    term(
      'dict',
      [0, 1].map((at) => term('tuple', itemsOf(op.arg(at)))),
    ),
  ),
  dict_getitem: structured(lookUp),
  sequence_len: givesNumber((op) => asInt(lengthOf(op))),
  SequenceAdd: structured(joinSequences),

  // Side effects are refused, or in the case of Print left to print.ts, so there is nothing to put in order.
  ...named('Load Depend', first),
  ...named(
    'UpdateState ControlDepend Print',
    structured(() => MONAD),
  ),

  Partial: structured((op) => term('partial', [op.arg(0).item, ...op.inputs.slice(1)])),
  ...named(
    'Switch switch',
    structured((op) => term('choice', [single(op, truth), op.arg(2).item, op.arg(1).item])),
  ),
  ...named(
    'SwitchLayer switch_layer',
    structured((op) => term('choice', [position(op, 0, itemsOf(op.arg(1)).length), ...itemsOf(op.arg(1))])),
  ),

  Shape: structured(shape),
  Rank: givesNumber(({ x }) => asInt(x.rank)),
  Size: givesNumber(({ x }) => asInt(productOfDims(x.dims()))),
  ...named('TensorToTuple TensorToList', structured(tensorToTuple)),
  TensorToScalar: givesNumber(({ x }) => x.reshape([])),
  ...named('TupleToTensor ListToTensor', (op) => op.x.cast(op.arg(1, 'dtype').dtype(op.x.dtype))),
  ScalarToTensor: (op) => op.x.cast(op.arg(1, 'dtype').dtype(op.declaredDType ?? 'float32')),
  TupleToArray: ({ x }) => x.cast(isFloat(x.dtype) ? 'float32' : 'int32'),
  ScalarCast: givesNumber((op) => op.x.reshape([]).cast(op.arg(1, 'dtype').dtype())),

  ...named('ScalarAdd scalar_add', arithmetic('add')),
  ...named('ScalarSub scalar_sub', arithmetic('sub')),
  ...named('ScalarMul scalar_mul', arithmetic('mul')),
  ...named(
    'ScalarDiv scalar_div',
    arithmetic((a, b) => asFloat(a).div(asFloat(b))),
  ),
  ...named('ScalarFloorDiv ScalarFloordiv scalar_floordiv', arithmetic(floorDiv)),
  ...named('ScalarMod scalar_mod', arithmetic(floorMod)),
  ...named('ScalarPow scalar_pow', arithmetic('pow')),
  ScalarMax: arithmetic('maximum'),
  ScalarMin: arithmetic('minimum'),
  ...named('ScalarEq scalar_eq', arithmetic('equal')),
  ...named('ScalarNe scalar_ne', arithmetic('notEqual')),
  ...named('ScalarLt scalar_lt', arithmetic('less')),
  ...named('ScalarLe scalar_le', arithmetic('lessEqual')),
  ...named(
    'ScalarGt scalar_gt',
    arithmetic((a, b) => a.greater(b)),
  ),
  ...named(
    'ScalarGe scalar_ge',
    arithmetic((a, b) => a.greaterEqual(b)),
  ),
  ...named(
    'ScalarUadd scalar_uadd',
    givesNumber(({ x }) => x),
  ),
  ...named(
    'ScalarUsub scalar_usub',
    givesNumber(({ x }) => x.neg()),
  ),
  ...named(
    'ScalarLog scalar_log',
    givesNumber(({ x }) => asFloat(x).log()),
  ),
  ScalarBool: givesNumber(truth),
  ...named(
    'BoolNot bool_not',
    givesNumber((op) => truth(op).unary('not')),
  ),
  bool_and: givesNumber((op) => truth(op).binary('and', op.tensor(1).cast('bool'))),
  bool_or: givesNumber((op) => truth(op).binary('or', op.tensor(1).cast('bool'))),
};
