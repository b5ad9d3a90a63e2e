/** For a file that prints. A monad then holds a token, which orders the lines and ties them to the results. */
import { type Observer, observed, printer } from '../../../ops/composites/observe.ts';
import { scalar, Value } from '../../../ops/value.ts';
import { flattenItem, type Item, kindOf, partsOf, term, valuesIn } from '../items.ts';
import { type Operators, structured } from './operator.ts';

const WAIT: Observer = { key: 'the wait for a Print', look() {} };

const tokenOf = (monad: Item | undefined): Value => (monad && valuesIn(monad)[0]) ?? scalar(0, 'int32');

/** Any computed value may come from a function that prints. */
function after(value: Value, earlier: readonly Item[]): Value {
  const awaited = earlier.flatMap(valuesIn).filter((x) => !x.constant);
  return awaited.length ? observed(value, awaited, WAIT) : value;
}

function piecesOf(item: Item): (Value | string)[] {
  if (item instanceof Value) return [item];
  if (item.kind === 'none') return ['None'];
  return item.parts.length ? partsOf(item).flatMap(piecesOf) : [item.label];
}

export const PRINTING: Operators = {
  Print: structured(({ inputs }) => {
    const pieces = inputs.filter((input) => kindOf(input) !== 'monad').flatMap(piecesOf);
    const token = tokenOf(inputs.find((input) => kindOf(input) === 'monad'));
    const values = pieces.filter((piece) => piece instanceof Value);
    const texts = pieces.map((piece) => (piece instanceof Value ? undefined : piece));
    return term('monad', [observed(token, values, printer(texts))]);
  }),
  UpdateState: structured(({ inputs: [state, ...work] }) => term('monad', [after(tokenOf(state), work)])),
  Depend: structured((op) => {
    const [item, earlier] = [op.arg(0).item, op.inputs.slice(1)];
    if (kindOf(item) === 'none') return term('none', [after(tokenOf(item), earlier)]);
    const { values, refill } = flattenItem(item);
    return refill(values.map((value) => after(value, earlier)));
  }),
};
