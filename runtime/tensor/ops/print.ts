import { printer } from '../../ops/composites/observe.ts';
import { scoped } from '../eager.ts';
import { observe } from '../effects.ts';
import { Tensor } from '../tensor.ts';

type Printable = Tensor | string | number | boolean | readonly Printable[];

const piecesOf = (item: Printable): (Tensor | string)[] =>
  Array.isArray(item) ? item.flatMap(piecesOf) : [item instanceof Tensor ? item : String(item)];

/** Prints one line. In a trace it does so on every run, with the elements that the tensors have then. */
export function print(...items: Printable[]): void {
  const pieces = piecesOf(items);
  const texts = pieces.map((piece) => (piece instanceof Tensor ? undefined : piece));
  const operands = () => pieces.flatMap((piece) => (piece instanceof Tensor ? piece.operand : []));
  scoped(() => observe(operands(), printer(texts)));
}
