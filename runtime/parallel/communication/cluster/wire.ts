/**
 * The cluster's messages. A frame is a header of three little-endian words (MAGIC, tag, length) and that many bytes.
 * Under the tag NOTICE they are JSON. Nothing here trusts its input.
 */
import { viewOf } from '../../../core/bytes.ts';
import { FormatError } from '../../../core/errors.ts';
import { anyOf, type Checked, having, isCount, listOf, oneOf, textUpTo, wholeUpTo } from '../../../core/forms.ts';

/** "SPR1" */
const MAGIC = 0x31525053;
const HEADER_BYTES = 12;

export const NOTICE = 0xffffffff;

export const MAX_NODES = 4096;
export const MAX_NAME = 255;
export const MAX_REASON = 2000;

/** The longest frame from a peer that has not said who it is, from the scheduler, and from a member of the job. */
export const LIMITS = { stranger: 2 ** 14, scheduler: 2 ** 22, member: 2 ** 32 - 1 };

export interface Frame {
  readonly tag: number;
  readonly bytes: Uint8Array;
}

export function encodeHeader(tag: number, length: number): Uint8Array {
  return new Uint8Array(Uint32Array.of(MAGIC, tag, length).buffer);
}

function decodeHeader(bytes: Uint8Array, limit: number): { tag: number; length: number } {
  const [magic, tag, length] = [0, 4, 8].map((at) => viewOf(bytes).getUint32(at, true));
  if (magic !== MAGIC) throw new FormatError('these bytes are no message of a cluster');
  if (length > limit) throw new FormatError(`a message of ${length} bytes is over the limit of ${limit}`);
  return { tag, length };
}

/** Cuts a stream into frames. Its limit may be changed between two of them. */
export class FrameReader {
  limit = LIMITS.stranger;
  /** What is missing of the header or of the frame. A chunk that was read straight into it is not copied. */
  gap: Uint8Array = new Uint8Array(HEADER_BYTES);
  readonly #header = this.gap;
  readonly #allocate: (length: number) => Uint8Array;
  #frame: Frame | undefined;

  constructor(allocate = (length: number): Uint8Array => new Uint8Array(length)) {
    this.#allocate = allocate;
  }

  *read(chunk: Uint8Array): Generator<Frame> {
    for (let at = 0; at < chunk.length; ) {
      const part = chunk.subarray(at, at + this.gap.length);
      if (part.buffer !== this.gap.buffer) this.gap.set(part);
      at += part.length;
      this.gap = this.gap.subarray(part.length);
      if (!this.gap.length && !this.#frame) {
        const { tag, length } = decodeHeader(this.#header, this.limit);
        this.gap = this.#allocate(length);
        this.#frame = { tag, bytes: this.gap };
      }
      if (this.gap.length) continue;
      const frame = this.#frame as Frame;
      [this.#frame, this.gap] = [undefined, this.#header];
      yield frame;
    }
  }
}

const [name, reason, count] = [textUpTo(MAX_NAME), textUpTo(MAX_REASON), wholeUpTo(MAX_NODES)];

/** Where a node listens, and the key that it asks of callers. A new key shuts out all that was sent under the old one. */
const ADDRESS = { host: name, port: wholeUpTo(65535), key: name };
const isAddress = having(ADDRESS);
export type Address = Checked<typeof isAddress>;

const isNotice = anyOf(
  // From a node to the scheduler.
  having({
    kind: oneOf('join'),
    role: oneOf('worker', 'server'),
    id: name,
    workers: count,
    servers: count,
    ...ADDRESS,
  }),
  having({ kind: oneOf('ready'), key: name }),
  having({ kind: oneOf('leave') }),
  // From the scheduler to a node.
  having({ kind: oneOf('start'), rank: count, addresses: listOf(isAddress, MAX_NODES), recoveries: isCount }),
  having({ kind: oneOf('left'), rank: count }),
  having({ kind: oneOf('lost'), reason }),
  // Either way.
  having({ kind: oneOf('beat') }),
  having({ kind: oneOf('abort'), reason }),
  // From a node that has data for another, and from that one as it calls back.
  having({ kind: oneOf('offer', 'collect'), rank: count, key: name }),
);

export type Notice<Kind = string> = Extract<Checked<typeof isNotice>, { kind: Kind }>;

export const encodeNotice = (notice: Notice): Uint8Array => new TextEncoder().encode(JSON.stringify(notice));

function parseJson(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return undefined;
  }
}

export function decodeNotice({ tag, bytes }: Frame): Notice {
  const notice = tag === NOTICE && bytes.length <= LIMITS.scheduler ? parseJson(bytes) : undefined;
  if (isNotice(notice)) return notice;
  throw new FormatError('a message is no valid notice');
}
