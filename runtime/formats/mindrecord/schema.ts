/** The fields of a MindRecord set, and the part of a row that holds each. */

import { OptionError } from '../../core/errors.ts';
import { spell } from '../../core/options.ts';

const NUMBER_TYPES = ['int32', 'int64', 'float32', 'float64'] as const;
const FIELD_TYPES = [...NUMBER_TYPES, 'string', 'bytes'] as const;

export type NumberType = (typeof NUMBER_TYPES)[number];

export interface Field {
  readonly type: (typeof FIELD_TYPES)[number];
  /** Makes a number field an array. One size may be -1, and then follows from each row's values. */
  readonly shape?: readonly number[];
}

export type Schema = Readonly<Record<string, Field>>;

/** Bytes and arrays lie in blob pages; single numbers and strings in raw pages. */
export const isBlob = ({ type, shape }: Field): boolean => type === 'bytes' || shape !== undefined;

/** In the order of the file, which an object does not keep for names that are numbers. */
export const fieldNames = (schema: Schema, test: (field: Field) => boolean = () => true): string[] =>
  Object.keys(schema)
    .filter((name) => test(schema[name]))
    .sort();

export const rawNames = (schema: Schema): string[] => fieldNames(schema, (field) => !isBlob(field));

function flawOf(name: string, field: Field): string | undefined {
  if (!/^\w+$/.test(name)) return 'a name has only ASCII letters, digits and _';
  if (typeof field !== 'object' || !field) return "describe it with an object such as { type: 'int32' }";
  const { type, shape, ...others } = field;
  if (Object.keys(others).length) return `"${Object.keys(others)[0]}" is neither type nor shape`;
  if (!FIELD_TYPES.includes(type)) return `the type ${spell(type)} is not one of ${FIELD_TYPES.join(', ')}`;
  if (shape === undefined) return undefined;
  if (!NUMBER_TYPES.includes(type as NumberType)) return `a ${type} field has no shape`;
  const areSizes = Array.isArray(shape) && shape.every((size) => Number.isInteger(size) && (size > 0 || size === -1));
  if (areSizes && shape.length && shape.indexOf(-1) === shape.lastIndexOf(-1)) return undefined;
  return `the shape ${spell(shape)} is not a list of positive sizes with at most one -1`;
}

/** A checked copy, with its keys in the order of the file. */
export function checkSchema(schema: Schema): Schema {
  if (typeof schema !== 'object' || !schema || !Object.keys(schema).length) {
    throw new OptionError('a schema is an object with at least one field');
  }
  const fields = fieldNames(schema).map((name) => {
    const flaw = flawOf(name, schema[name]);
    if (flaw) throw new OptionError(`field "${name}": ${flaw}`);
    const { type, shape } = schema[name];
    return [name, shape ? { shape: [...shape], type } : { type }];
  });
  return Object.fromEntries(fields);
}

export function checkColumns(schema: Schema, names: readonly string[], option: string): string[] {
  if (!Array.isArray(names) || !names.length) throw new OptionError(`${option} must be a list of field names`);
  for (const [i, name] of names.entries()) {
    if (names.indexOf(name) < i) throw new OptionError(`${option} names the field "${name}" twice`);
    if (Object.hasOwn(schema, name)) continue;
    throw new OptionError(`${option} names "${name}", but the fields are ${fieldNames(schema).join(', ')}`);
  }
  return [...names];
}
