import { FormatError } from '../../../core/errors.ts';
import { Pending } from '../../../ops/builder.ts';
import type { Value } from '../../../ops/value.ts';
import { type Item, term } from '../items.ts';
import type { Operation } from '../operation.ts';

/** Builds one tensor. It may ask for any size or element, as it is deferred until they are known. */
export type Build = (op: Operation) => Value;

/** An operator with another result than one tensor, whose structure must be known at once. */
interface Structured {
  readonly apply: (op: Operation) => Item;
}

export type Operators = Record<string, Build | Structured>;

export const single = (op: Operation, build: Build): Value => op.defer(1, (ready) => [build(ready)])[0];

export const structured = (apply: Structured['apply']): Structured => ({ apply });

/** The result is a Python number. */
export const givesNumber = (build: Build): Structured => structured((op) => term('scalar', [single(op, build)]));

/** A tuple whose elements are built apart, so that one that must wait, or is never used, does not hold up another. */
export const givesEach = (...builds: Build[]): Structured =>
  structured((op) =>
    term(
      'tuple',
      builds.map((build) => single(op, build)),
    ),
  );

/** A tuple of tensors. Where its length must wait for a size, the file's word for it is taken. */
export const givesTuple = (
  count: number | ((op: Operation) => number),
  build: (op: Operation) => Value[],
): Structured =>
  structured((op) => {
    let length = op.declared.length;
    try {
      length = typeof count === 'number' ? count : count(op);
    } catch (signal) {
      if (!(signal instanceof Pending)) throw signal;
      if (!length) throw new FormatError('the file does not say how many results it has');
    }
    return term('tuple', op.defer(length, build));
  });

/** One operator under several names: the present one, those of older releases, and variants that take other inputs. */
export const named = (names: string, operator: Build | Structured): Operators =>
  Object.fromEntries(names.split(' ').map((name) => [name, operator]));

/** Whether an operator's `format` puts the channels last. */
export const isChannelsLast = (op: Operation, position = Infinity): boolean =>
  op.arg(position, 'format', 'data_format').choice(['NCHW', 'NHWC'], 'NCHW', { NCDHW: 'NCHW' }) === 'NHWC';
