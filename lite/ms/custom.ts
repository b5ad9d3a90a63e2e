/** A user's kernel in a .ms file: a Custom node of its name, with one attribute that holds its numbers as text. */
import { fromUtf8 } from '../../runtime/core/utf8.ts';
import { check } from '../../runtime/ops/primitives/primitive.ts';
import type { Fields } from './schema.ts';

const ATTRIBUTE = 'spore.attrs';

export const customFields = (type: string, attrs: readonly number[]) => ({
  type,
  attr: [{ name: ATTRIBUTE, data: new TextEncoder().encode(attrs.join(' ')) }],
});

/** Other Custom nodes wrap a vendor's blob. */
export const isUserKernel = ({ attr }: Fields<'Custom'>): boolean => attr.some(({ name }) => name === ATTRIBUTE);

export function attrsOf({ attr }: Fields<'Custom'>): number[] {
  const words = fromUtf8(attr.find(({ name }) => name === ATTRIBUTE)?.data ?? new Uint8Array()).match(/\S+/g) ?? [];
  check(
    words.every((word) => word === String(Number(word))),
    'its attributes are no numbers',
  );
  return words.map(Number);
}
