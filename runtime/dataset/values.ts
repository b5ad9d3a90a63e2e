/** Where cells meet the user's code: they go out as tensors, and come in as whatever holds numbers or text. */
import type { DType } from '../core/dtype.ts';
import { InputError } from '../core/errors.ts';
import type { NDArray } from '../core/ndarray.ts';
import { type TensorData, toNDArray } from '../tensor/data.ts';
import { getSeed } from '../tensor/generator.ts';
import { Tensor } from '../tensor/tensor.ts';
import { type Cell, isText, type Row, type Text } from './stage.ts';

export type Value = Tensor | Text;

/** What makes one cell. */
export type Data = Value | NDArray | TensorData;

/** Gets a tensor, or text, for each of its columns. Several results go in a list. */
// biome-ignore lint/suspicious/noExplicitAny: only the caller knows which columns hold text
export type RowFunction = (...values: any[]) => Data | readonly Data[] | Promise<Data | readonly Data[]>;

export const chooseSeed = (): number => getSeed() ?? Math.floor(Math.random() * 2 ** 32);

export const toValue = (cell: Cell): Value => (isText(cell) ? cell : Tensor.adopt(cell));

export const isPlainArray = (data: unknown): data is NDArray => ArrayBuffer.isView((data as NDArray)?.data);

const holdsText = (data: unknown): data is Text =>
  typeof data === 'string' || (Array.isArray(data) && data.length > 0 && data.every(holdsText));

/** Copies the data, since its owner may go on to change it. */
export function toCell(data: Data, dtype?: DType): Cell {
  if (holdsText(data)) return typeof data === 'string' ? data : structuredClone(data);
  if (data instanceof Tensor) return dtype && dtype !== data.dtype ? toCell(data.array(), dtype) : data.array();
  return isPlainArray(data) ? toNDArray(data.data, dtype ?? data.dtype, data.shape) : toNDArray(data, dtype);
}

/** What a function returned. Where one cell is expected, a list of plain numbers or of text is that cell. */
export function toCells(data: Data | readonly Data[], expected: number): Row {
  if (data === undefined) throw new InputError('the function returned nothing');
  const isWhole = (item: unknown) => typeof item === 'object' && !Array.isArray(item);
  if (Array.isArray(data) && (expected > 1 || data.some(isWhole))) return data.map((item) => toCell(item));
  return [toCell(data as Data)];
}

export function toTruth(data: Data | readonly Data[]): boolean {
  if (typeof data === 'boolean') return data;
  const [cell] = toCells(data, 1);
  if (isText(cell) || cell.data.length !== 1) throw new InputError('a predicate must return one truth value');
  return Boolean(cell.data[0]);
}
