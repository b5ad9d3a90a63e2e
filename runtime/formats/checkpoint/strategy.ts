/** MindSpore's strategy file, which says how a job cut each of its parameters. */

import { FormatError } from '../../core/errors.ts';
import { spell } from '../../core/options.ts';
import { product } from '../../core/shape.ts';
import { decodeText } from '../../core/text.ts';
import { decode, encode, type Schema } from '../protobuf.ts';

export interface ParameterLayout {
  readonly deviceMatrix: readonly number[];
  /** For each axis of the tensor, the axis of the device matrix that cuts it, counted from the right; or -1. */
  readonly tensorMap: readonly number[];
  /** Among so many of the ranks that would hold one slice, or all for -1, its first axis is cut again. */
  readonly optWeightShardSize?: number;
  /** @internal Uneven and field-wise cuts, which are read and not merged. */
  readonly paramSplitShape?: readonly number[];
  /** @internal */
  readonly field?: number;
}

/** By parameter name. In a file that covers several pipeline stages, each name begins with `<stage>-`. */
export type Strategy = Record<string, ParameterLayout>;

interface Dims {
  dim: number[];
}

interface LayoutProto {
  deviceMatrix: Dims[];
  tensorMap: Dims[];
  paramSplitShape: Dims[];
  indicesOffset: Dims[];
  field?: number;
  optWeightShardStep?: number;
  optWeightShardSize?: number;
}

interface Item {
  name?: string;
  layout?: LayoutProto;
}

const DIMS: Schema<Dims> = { dim: [1, 'int', 'repeated'] };
const LAYOUT: Schema<LayoutProto> = {
  deviceMatrix: [1, () => DIMS, 'repeated'],
  tensorMap: [2, () => DIMS, 'repeated'],
  paramSplitShape: [3, () => DIMS, 'repeated'],
  indicesOffset: [4, () => DIMS, 'repeated'],
  field: [5, 'int'],
  optWeightShardStep: [6, 'int'],
  optWeightShardSize: [7, 'int'],
};
const ITEM: Schema<Item> = { name: [1, 'string'], layout: [2, () => LAYOUT] };
const FILE: Schema<{ stage?: number; items: Item[] }> = { stage: [1, 'int'], items: [3, () => ITEM, 'repeated'] };

const STAGE_TAG = 8;
const MAX_RANKS = 2 ** 20;

export function checkLayout(name: string, layout: ParameterLayout): ParameterLayout {
  const { deviceMatrix, tensorMap, optWeightShardSize = 0 } = layout ?? {};
  const isList = (list: unknown, least: number, most: number) =>
    Array.isArray(list) && list.every((n) => Number.isInteger(n) && n >= least && n <= most);
  const isValid =
    isList(deviceMatrix, 1, MAX_RANKS) &&
    product(deviceMatrix) <= MAX_RANKS &&
    isList(tensorMap, -1, deviceMatrix.length - 1) &&
    tensorMap.every((place, axis) => place < 0 || tensorMap.indexOf(place) === axis) &&
    isList([optWeightShardSize], -1, MAX_RANKS);
  if (!isValid) throw new FormatError(`"${name}" has no possible layout: ${spell(layout)}`);
  return layout;
}

function fromProtobuf(bytes: Uint8Array): [string, ParameterLayout][] {
  return decode(bytes, FILE).items.map(({ name = '', layout }) => {
    if (!layout) throw new FormatError(`"${name}" has no layout`);
    const [deviceMatrix, tensorMap, paramSplitShape] = [
      layout.deviceMatrix,
      layout.tensorMap,
      layout.paramSplitShape,
    ].map((lists) => lists.flatMap(({ dim }) => dim));
    const optWeightShardSize = layout.optWeightShardStep ? (layout.optWeightShardSize ?? 0) : 0;
    return [name, { deviceMatrix, tensorMap, optWeightShardSize, paramSplitShape, field: layout.field ?? 0 }];
  });
}

/** What an item ought to be. `checkLayout` sees whether it is. */
interface JsonItem {
  dev_matrix: number[];
  tensor_map: number[];
  opt_weight_shard_step?: number;
  opt_weight_shard_size?: number;
  param_split_shape?: number[];
  field?: number;
}

function fromJson(bytes: Uint8Array): [string, ParameterLayout][] {
  let items: Record<string, JsonItem> | undefined;
  try {
    items = JSON.parse(decodeText(bytes))?.parallel_layout_item;
  } catch (cause) {
    throw new FormatError(`this is no strategy file, in protobuf or in JSON (${(cause as Error).message})`, { cause });
  }
  if (typeof items !== 'object' || !items) throw new FormatError('the key "parallel_layout_item" is missing');
  return Object.entries(items).map(([name, item]) => [
    name,
    {
      deviceMatrix: item?.dev_matrix,
      tensorMap: item?.tensor_map,
      optWeightShardSize: item?.opt_weight_shard_step ? item.opt_weight_shard_size : 0,
      paramSplitShape: item?.param_split_shape ?? [],
      field: item?.field ?? 0,
    },
  ]);
}

export function readStrategy(bytes: Uint8Array): Strategy {
  const items = bytes[0] === STAGE_TAG ? fromProtobuf(bytes) : fromJson(bytes);
  return Object.fromEntries(items.map(([name, layout]) => [name, checkLayout(name, layout)]));
}

/** Writes plain cuts, which is all that our own jobs make. */
export function writeStrategy(strategy: Strategy, asJson: boolean): Uint8Array | string {
  const layouts = Object.entries(strategy);
  if (asJson) {
    const rest = { field: 0, opt_weight_shard_step: 0, opt_weight_shard_size: 0 };
    const items = layouts.map(([name, { deviceMatrix, tensorMap }]) => [
      name,
      { dev_matrix: deviceMatrix, tensor_map: tensorMap, ...rest },
    ]);
    return JSON.stringify({
      current_stage: 1,
      parallel_strategy_item: {},
      parallel_layout_item: Object.fromEntries(items),
    });
  }
  const rest = { paramSplitShape: [{}], indicesOffset: [{}], field: 0, optWeightShardStep: 0, optWeightShardSize: 0 };
  const items = layouts.map(([name, { deviceMatrix, tensorMap }]) => ({
    name,
    layout: { deviceMatrix: [{ dim: deviceMatrix }], tensorMap: [{ dim: tensorMap }], ...rest },
  }));
  return encode({ stage: 1, items }, FILE);
}
