/** Reads `custom.json`, the label file of MindSpore's phone app, in the forms that people write it. */
import { FormatError } from '../runtime/core/errors.ts';
import { decodeText } from '../runtime/core/text.ts';
import { parseJson } from '../runtime/formats/json.ts';

export interface Custom {
  readonly title?: string;
  /** The name of the model that the labels are for. */
  readonly file?: string;
  readonly label: readonly string[];
  /** For pixels from 0 to 1: one value, or one for each channel. The app has no such keys. */
  readonly mean?: readonly number[];
  readonly std?: readonly number[];
}

const isText = (value: unknown): boolean => typeof value === 'string';
const isListOf = (value: unknown, isItem: (item: unknown) => boolean): boolean =>
  Array.isArray(value) && value.length > 0 && value.every(isItem);

const KEYS: Record<string, [what: string, fits: (value: unknown) => boolean]> = {
  title: ['text', isText],
  file: ['text', isText],
  label: ['a list of names', (value) => isListOf(value, (item) => isText(item) || typeof item === 'number')],
  mean: ['a list of numbers', (value) => isListOf(value, Number.isFinite)],
  std: ['a list of numbers above 0', (value) => isListOf(value, (item) => Number.isFinite(item) && Number(item) > 0)],
};

/** One edition of the app's tutorial prints the file without its braces. */
const withBraces = (text: string): string => (/^\s*["']?\w+["']?\s*:/.test(text) ? `{${text}\n}` : text);

export function readCustom(bytes: Uint8Array): Custom {
  const parsed = parseJson(withBraces(decodeText(bytes)));
  if (typeof parsed !== 'object' || !parsed || Array.isArray(parsed)) {
    throw new FormatError(`expected an object such as { "label": ["cat", "dog"] }`);
  }
  for (const [key, value] of Object.entries(parsed)) {
    if (!Object.hasOwn(KEYS, key))
      throw new FormatError(`there is no key "${key}"; there are ${Object.keys(KEYS).join(', ')}`);
    const [what, fits] = KEYS[key];
    if (!fits(value)) throw new FormatError(`"${key}" must be ${what}`);
  }
  if (!('label' in parsed)) throw new FormatError('the key "label" is missing');
  const custom = parsed as Custom;
  return { ...custom, label: custom.label.map(String) };
}
