/** Text as people's programs save it. */
import { FormatError, OptionError } from './errors.ts';

const MARKS = { 'utf-8': [0xef, 0xbb, 0xbf], 'utf-16le': [0xff, 0xfe], 'utf-16be': [0xfe, 0xff] };

/** Large files are decoded in pieces, since a string cannot be much longer than 500 million characters. */
const PIECE_BYTES = 2 ** 24;

export interface TextOptions {
  /** The name of a legacy code page, such as gbk. It is never guessed. A byte-order mark overrules it. */
  readonly encoding?: string;
}

/** An array, or a file that is read piece by piece. */
type Bytes = { readonly length: number; subarray(start: number, end: number): Uint8Array };

/** Without a byte-order mark, UTF-16 shows in the zero halves of digits, spaces and line ends. */
function encodingOf(bytes: Bytes, named: string | undefined): string {
  const start = bytes.subarray(0, 2 ** 16);
  const marked = Object.entries(MARKS).find(([, mark]) => mark.every((byte, i) => start[i] === byte));
  const balance = start.reduce((sum, byte, i) => sum + (byte ? 0 : i % 2 ? 1 : -1), 0);
  // Every line end has one, which a stray zero in UTF-8 cannot match.
  const isWide = 2 * Math.abs(balance) > start.filter((byte) => byte === 0x0a).length;
  return marked?.[0] ?? named ?? (isWide ? (balance > 0 ? 'utf-16le' : 'utf-16be') : 'utf-8');
}

function decoderOf(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch {
    throw new OptionError(`"${encoding}" is no known encoding; examples are gbk, big5, shift_jis and windows-1252`);
  }
}

/** Only a caller that passes options on lets its user name an encoding, so only then does an error suggest it. */
function* piecesOf(bytes: Bytes, options: TextOptions | undefined): Generator<string> {
  const decoder = decoderOf(encodingOf(bytes, options?.encoding && decoderOf(options.encoding).encoding));
  function decoded(piece?: Uint8Array): string | undefined {
    try {
      return decoder.decode(piece, { stream: piece !== undefined });
    } catch {
      return undefined;
    }
  }
  for (let at = 0; at < bytes.length + PIECE_BYTES; at += PIECE_BYTES) {
    const text = decoded(at < bytes.length ? bytes.subarray(at, at + PIECE_BYTES) : undefined);
    if (text === undefined || text.includes('\0')) {
      const other = options ? ', or name its code page in the option encoding (such as gbk or windows-1252)' : '';
      throw new FormatError(`this is not ${options?.encoding ?? 'UTF-8'} text; save it as UTF-8${other}`);
    }
    yield text;
  }
}

/** UTF-8 or UTF-16, with or without a byte-order mark. Line ends stay as they are. */
export const decodeText = (bytes: Uint8Array, options?: TextOptions): string => [...piecesOf(bytes, options)].join('');

/** Every line without its end, and without the byte-order mark that joining files leaves in front of it. */
export function* eachLine(bytes: Bytes, options?: TextOptions): Generator<string> {
  const split = (text: string) => text.split(/\r{0,2}\n|\r/).map((line) => line.replace(/^\ufeff+/, ''));
  let rest = '';
  for (const piece of piecesOf(bytes, options)) {
    const text = rest + piece;
    const end = text.lastIndexOf('\n') + 1;
    yield* split(text.slice(0, end)).slice(0, -1);
    rest = text.slice(end);
  }
  // DOS ends a file with Ctrl-Z.
  const last = rest.endsWith('\x1a') ? rest.slice(0, -1) : rest;
  if (last) yield* split(last.replace(/\r$/, ''));
}

/** The trimmed lines of a text, without the empty ones at its ends. */
export function linesOf(bytes: Uint8Array): string[] {
  const lines = Array.from(eachLine(bytes), (line) => line.trim());
  if (!lines.some(Boolean)) throw new FormatError('the file is empty');
  return lines.slice(lines.findIndex(Boolean), lines.findLastIndex(Boolean) + 1);
}
