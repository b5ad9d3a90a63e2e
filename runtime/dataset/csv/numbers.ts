/** Numbers as they are written in different countries. */
import { type DType, isBigInt, isFloat, isHalf, rangeOf } from '../../core/dtype.ts';
import { FormatError } from '../../core/errors.ts';
import { roundToHalf } from '../../core/half.ts';

export type Decimal = '.' | ',';

const FORMS = {
  '.': /^[-+]?(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?(e[-+]?\d+)?$/i,
  ',': /^[-+]?(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?(e[-+]?\d+)?$/i,
};

const WORDS = new Map([
  ['true', 1],
  ['false', 0],
  ['nan', Number.NaN],
  ['inf', Infinity],
  ['-inf', -Infinity],
]);

const plain = (text: string): string =>
  text
    .trim()
    .replace('\u2212', '-')
    .replace(/[\u00a0\u202f]/g, ' ')
    .replaceAll('\u2019', "'");

/** The decimal marks with which a text is a number. Both suit 12, and both suit 1,234, but not as the same number. */
export const marksOf = (text: string): Decimal[] =>
  (['.', ','] as const).filter((mark) => FORMS[mark].test(plain(text)));

function fitsFloat(number: number, dtype: DType): boolean {
  if (isHalf(dtype)) return Number.isFinite(roundToHalf(number, dtype));
  return Number.isFinite(dtype === 'float32' ? Math.fround(number) : number);
}

/** Refuses what the dtype cannot hold. */
export function numberOf(text: string, dtype: DType, decimal: Decimal = '.'): number | bigint {
  const written = plain(text);
  const word = WORDS.get(written.toLowerCase());
  const digits = written.replace(decimal === '.' ? /[,' ]/g : /[.' ]/g, '').replace(',', '.');
  const number = word ?? (/\d/.test(written) && FORMS[decimal].test(written) ? Number(digits) : Number.NaN);
  const [least, most] = rangeOf(dtype);
  if (isFloat(dtype) ? word !== undefined || fitsFloat(number, dtype) : Number.isInteger(number)) {
    if (isBigInt(dtype) && /^[-+]?\d+$/.test(digits)) {
      const big = BigInt(digits);
      if (big >= BigInt(least) && big < BigInt(most)) return big;
    } else if (!(number < least || number > most)) return number;
  }
  throw new FormatError(`"${text}" is no ${dtype}`);
}
