/**
 * What crosses the pipe. A frame is its own length and that of a JSON text, as 32-bit words, then the text, and then the
 * byte arrays that the text points to. Decoding trusts nothing.
 */
import { joinBytes, toLittleEndian, viewOf } from '../../core/bytes.ts';
import { DTYPES } from '../../core/dtype.ts';
import { DeviceError } from '../../core/errors.ts';
import { anyOf, type Check, type Checked, having, isCount, isFlag, listOf, oneOf, textUpTo } from '../../core/forms.ts';

/** Raised whenever a message changes, but for `hello` and a failure, which every version must understand. */
export const PROTOCOL_VERSION = 1;

const HEAD_BYTES = 8;
const MAX_FRAME_BYTES = 2 ** 31 - 1;
/** A frame on its way has room for at most this many times the bytes that have come. */
const GROWTH = 16;
/** JSON has no spelling for these. */
const ODD_NUMBERS = [Number.NaN, Infinity, -Infinity, -0];

export const malformed = (problem: string): DeviceError =>
  new DeviceError(`a sidecar message is malformed: ${problem}`);

const isText = textUpTo(Infinity);
const isBytes = (value: unknown) => value instanceof Uint8Array;
const isRecord = (value: unknown): value is Record<string, unknown> => value?.constructor === Object;
const isLimits = (value: unknown): value is Record<string, number> =>
  isRecord(value) && Object.values(value).every((limit) => typeof limit === 'number');

const isCounts = listOf(isCount);
const isKind = oneOf('gpu', 'ascend');
const TYPE = { dtype: oneOf(...DTYPES), shape: isCounts };

/** Values are numbered: the inputs, then the constants, then the results of each node. */
const isSubgraph = having({
  inputs: listOf(having(TYPE)),
  constants: listOf(having({ ...TYPE, bytes: isBytes })),
  nodes: listOf(
    having({
      op: isText,
      attrs: isRecord,
      inputs: isCounts,
      origin: anyOf(oneOf(undefined), having({ name: isText, operator: isText })),
    }),
  ),
  outputs: isCounts,
});

/** Plans and buffers go by numbers that the caller chooses. An output without one comes back in the reply. */
const isCommand = anyOf(
  having({ verb: oneOf('hello'), version: isCount, device: isKind }),
  having({ verb: oneOf('accepts'), graph: isSubgraph }),
  having({ verb: oneOf('prepare'), id: isCount, graph: isSubgraph }),
  having({ verb: oneOf('load'), id: isCount, bytes: isBytes }),
  having({
    verb: oneOf('run'),
    id: isCount,
    inputs: listOf(anyOf(isBytes, isCount)),
    outputs: listOf(anyOf(oneOf(null), isCount)),
  }),
  having({ verb: oneOf('write'), id: isCount, bytes: isBytes }),
  having({ verb: oneOf('read'), id: isCount }),
  having({ verb: oneOf('tidy') }),
);

/** The plans and buffers in `drop` are freed first, so that freeing costs no message. */
const isRequest = having({ drop: isCounts, command: isCommand });

const isPorts = listOf(having({ ...TYPE, name: isText, format: oneOf(undefined, 'NCHW', 'NHWC') }));

const isAnswer = having({
  /** Of a compiled model that has just been loaded. */
  ports: anyOf(oneOf(undefined), having({ inputs: isPorts, outputs: isPorts })),
  arrays: listOf(isBytes),
  traffic: having({ uploads: isCount, downloads: isCount, submissions: isCount }),
  adapter: having({ kind: isKind, name: isText, isSoftware: isFlag, limits: isLimits }),
});

const isReply = anyOf(isAnswer, having({ error: isText, message: isText }));

export type Subgraph = Checked<typeof isSubgraph>;
export type Command = Checked<typeof isCommand>;
type Request = Checked<typeof isRequest>;
export type Answer = Checked<typeof isAnswer>;
type Reply = Checked<typeof isReply>;

const statedLength = (frame: Uint8Array): number => viewOf(frame).getUint32(0, true);

export function encode(message: Request | Reply): Uint8Array {
  const arrays: Uint8Array[] = [];
  let size = 0;
  // The holder has the value as it was before a Buffer's toJSON.
  function spell(this: Record<string, unknown>, key: string): unknown {
    const value = this[key];
    if (isBytes(value)) {
      arrays.push(value);
      size += value.length;
      return { $bytes: [size - value.length, size] };
    }
    const odd = ODD_NUMBERS.findIndex((number) => Object.is(number, value));
    return odd < 0 ? value : { $number: odd };
  }
  const text = new TextEncoder().encode(JSON.stringify(message, spell));
  const length = HEAD_BYTES + text.length + size;
  if (length > MAX_FRAME_BYTES) throw new DeviceError(`${length} bytes are too many to send to a device at once`);
  return joinBytes([toLittleEndian(length, 4), toLittleEndian(text.length, 4), text, ...arrays]);
}

function decode<T>(frame: Uint8Array, test: Check<T>): T {
  if (frame.length < HEAD_BYTES || statedLength(frame) !== frame.length) throw malformed('its length');
  const textEnd = HEAD_BYTES + viewOf(frame).getUint32(4, true);
  let taken = textEnd;
  const revive = (_: string, value: unknown) => {
    if (!isRecord(value)) return value;
    if (isCount(value.$number)) return ODD_NUMBERS[value.$number];
    if (!isCounts(value.$bytes)) return value;
    // Each array follows the last, so a small frame cannot ask for many copies of itself.
    const [start, end] = value.$bytes.map((offset) => textEnd + offset);
    if (start !== taken || !(end >= start && end <= frame.length)) throw malformed('an array is out of place');
    taken = end;
    return new Uint8Array(frame.subarray(start, end));
  };
  let message: unknown;
  try {
    message = JSON.parse(new TextDecoder().decode(frame.subarray(HEAD_BYTES, textEnd)), revive);
  } catch (error) {
    throw error instanceof DeviceError ? error : malformed('it holds no JSON');
  }
  if (taken !== frame.length || !test(message)) throw malformed('it has no known form');
  return message;
}

export const decodeRequest = (frame: Uint8Array): Request => decode(frame, isRequest);
export const decodeReply = (frame: Uint8Array): Reply => decode(frame, isReply);

/** Cuts a stream into frames. */
export class Frames {
  #frame = new Uint8Array(HEAD_BYTES);
  #filled = 0;

  /** The frames that this chunk completes. */
  push(chunk: Uint8Array): Uint8Array[] {
    const whole: Uint8Array[] = [];
    for (let rest = chunk; rest.length; ) {
      const part = rest.subarray(0, this.#frame.length - this.#filled);
      this.#frame.set(part, this.#filled);
      this.#filled += part.length;
      rest = rest.subarray(part.length);
      if (this.#filled < this.#frame.length) break;
      const length = statedLength(this.#frame);
      if (length <= HEAD_BYTES || length > MAX_FRAME_BYTES) throw malformed('its length');
      if (this.#filled < length) this.#grow(length, this.#filled + rest.length);
      else {
        whole.push(this.#frame);
        [this.#frame, this.#filled] = [new Uint8Array(HEAD_BYTES), 0];
      }
    }
    return whole;
  }

  /** The sizes are counted down from the stated length, so that only a small share of a frame is ever copied again. */
  #grow(length: number, arrived: number): void {
    let size = length;
    while (size > GROWTH * arrived) size = Math.ceil(size / GROWTH);
    const larger = new Uint8Array(size);
    larger.set(this.#frame);
    this.#frame = larger;
  }
}
