/** TensorBoard's event files: protobuf messages in the frames of a TFRecord file. */
import { type ByteSource, joinBytes } from '../core/bytes.ts';
import { type Draft, decode, encode, type Schema } from './protobuf.ts';
import { frame, wholeRecords } from './tfrecord/frames.ts';

export interface Histogram {
  min?: number;
  max?: number;
  count?: number;
  sum?: number;
  sumOfSquares?: number;
  /** The right edge of each bucket. */
  limits: number[];
  counts: number[];
}

interface Image {
  height?: number;
  width?: number;
  channels?: number;
  png?: Uint8Array;
}

interface TensorProto {
  dtype?: number;
  strings: string[];
}

export interface Item {
  tag?: string;
  scalar?: number;
  image?: Image;
  histogram?: Histogram;
  tensor?: TensorProto;
  metadata?: { plugin?: { name?: string } };
}

export interface Event {
  /** Seconds since 1970. */
  time?: number;
  step?: number;
  version?: string;
  summary?: { items: Item[] };
}

const HISTOGRAM: Schema<Histogram> = {
  min: [1, 'double'],
  max: [2, 'double'],
  count: [3, 'double'],
  sum: [4, 'double'],
  sumOfSquares: [5, 'double'],
  limits: [6, 'double', 'repeated'],
  counts: [7, 'double', 'repeated'],
};
const IMAGE: Schema<Image> = { height: [1, 'int'], width: [2, 'int'], channels: [3, 'int'], png: [4, 'bytes'] };
const TENSOR: Schema<TensorProto> = { dtype: [1, 'int'], strings: [8, 'string', 'repeated'] };
const PLUGIN: Schema<{ name?: string }> = { name: [1, 'string'] };
const METADATA: Schema<NonNullable<Item['metadata']>> = { plugin: [1, () => PLUGIN] };
const ITEM: Schema<Item> = {
  tag: [1, 'string'],
  scalar: [2, 'float'],
  image: [4, () => IMAGE],
  histogram: [5, () => HISTOGRAM],
  tensor: [8, () => TENSOR],
  metadata: [9, () => METADATA],
};
const SUMMARY: Schema<{ items: Item[] }> = { items: [1, () => ITEM, 'repeated'] };
const EVENT: Schema<Event> = {
  time: [1, 'double'],
  step: [2, 'int'],
  version: [3, 'string'],
  summary: [5, () => SUMMARY],
};

const STRING_DTYPE = 7;

/** The tag of a Markdown table with a row for each operator: its name, its calls and its milliseconds. */
export const PROFILE_TAG = 'operator_profile';

/** The first event of a file. */
export const HEADER: Draft<Event> = { version: 'brain.Event:2' };

export const textItem = (tag: string, text: string): Draft<Item> => ({
  tag,
  tensor: { dtype: STRING_DTYPE, strings: [text] },
  metadata: { plugin: { name: 'text' } },
});

export const writeEvents = (events: readonly Draft<Event>[]): Uint8Array =>
  joinBytes(events.map((event) => frame(encode({ time: Date.now() / 1000, ...event }, EVENT))));

/** A run that is still going, or was killed, may end in a part of an event. That is left out. */
export function* readEvents(source: ByteSource): Generator<Event> {
  for (const record of wholeRecords(source)) yield decode(record, EVENT);
}
