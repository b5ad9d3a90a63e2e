/** JPEG, through the TurboJPEG interface of libjpeg-turbo. */
import { viewOf } from '../../core/bytes.ts';
import { MemoryError, UnsupportedError } from '../../core/errors.ts';
import type { NDArray } from '../../core/ndarray.ts';
import type { Encoded } from './encoded.ts';
import { modules } from './modules.ts';
import { blank } from './workspace.ts';

interface Library {
  readonly memory: WebAssembly.Memory;
  malloc(bytes: number): number;
  free(address: number): void;
  tjInitDecompress(): number;
  tjDestroy(handle: number): void;
  tjDecompress2(...args: number[]): number;
}

const PIXEL_FORMAT = { rgb: 0, cmyk: 11 };
const MARKER = { exif: 0xe1, scan: 0xda, end: 0xd9 };

/** The markers of the frames that can be decoded: baseline, extended and progressive, with Huffman coding. */
const FRAMES = [0xc0, 0xc1, 0xc2];

/** Each block of 8 × 8 samples takes a bit, and no sampling gives a block to more than 128 pixels. */
const MOST_PIXELS_PER_BYTE = 8 * 128;

/** A scan of a few bytes takes a pass over the whole image. Later releases of the library draw the same line. */
const MOST_SCANS = 500;

const ORIENTATION_TAG = 0x0112;

/** Flaws that cameras and editors commonly leave, and that cost no pixel. */
const HARMLESS =
  /Corrupt JPEG data: \d+ extraneous bytes|unknown JFIF revision number \d|Unknown Adobe color transform code \d/;

let library: Library | undefined;

function instantiate(): Library {
  // The library jumps on a fatal error, and calls its system only to look for environment variables.
  const fail = () => {
    throw new Error('the decoder gave up');
  };
  const system = { environ_sizes_get: () => 0, environ_get: fail, proc_exit: fail };
  const files = { fd_close: fail, fd_seek: fail, fd_write: fail };
  const imports = { env: { setjmp: () => 0, longjmp: fail }, wasi_snapshot_preview1: { ...system, ...files } };
  return new WebAssembly.Instance(modules.jpeg, imports).exports as unknown as Library;
}

/** The library's last message is among its static data, and this build has no function that gives it. */
const hasHarmlessWarning = ({ buffer }: WebAssembly.Memory): boolean =>
  HARMLESS.test(new TextDecoder().decode(new Uint8Array(buffer, 0, 2 ** 16)));

/** As Adobe stores them, the inks are inverted. */
function fromInks(inks: Uint8Array, rgb: Uint8Array): void {
  for (let i = 0, at = 0; at < rgb.length; i += 4) {
    for (let c = 0; c < 3; c++) rgb[at++] = (inks[i + c] * inks[i + 3] + 127) / 255;
  }
}

function decompress(bytes: Uint8Array, height: number, width: number, isCmyk: boolean): NDArray {
  const kept = library ?? instantiate();
  const { memory, malloc, free, tjInitDecompress, tjDecompress2, tjDestroy } = kept;
  // After any failure, the next image gets a fresh instance.
  library = undefined;
  const size = height * width * (isCmyk ? 4 : 3);
  const [input, output, handle] = [malloc(bytes.length) >>> 0, malloc(size) >>> 0, tjInitDecompress()];
  if (!input || !output || !handle) throw new MemoryError('there is no room to decode the image');
  new Uint8Array(memory.buffer).set(bytes, input);
  const format = isCmyk ? PIXEL_FORMAT.cmyk : PIXEL_FORMAT.rgb;
  const hasFailed = tjDecompress2(handle, input, bytes.length, output, width, 0, height, format, 0) !== 0;
  if (hasFailed && !hasHarmlessWarning(memory)) throw new Error('its data ends early or makes no sense');
  const result = blank({ dtype: 'uint8', shape: [height, width, 3] });
  const pixels = new Uint8Array(memory.buffer, output, size);
  if (isCmyk) fromInks(pixels, result.data as Uint8Array);
  else (result.data as Uint8Array).set(pixels);
  tjDestroy(handle);
  free(input);
  free(output);
  if (!hasFailed) library = kept;
  return result;
}

/** EXIF is a TIFF file, whose first directory holds the orientation. Like viewers, this ignores a damaged one. */
function orientationOf(segment: Uint8Array): number | undefined {
  if (segment.length < 14 || String.fromCharCode(...segment.subarray(0, 4)) !== 'Exif') return undefined;
  const tiff = viewOf(segment.subarray(6));
  const isLittle = tiff.getUint8(0) === 0x49;
  const word = (at: number) => (at + 2 <= tiff.byteLength ? tiff.getUint16(at, isLittle) : 0);
  const directory = tiff.getUint32(4, isLittle);
  for (let i = 0; i < word(directory); i++) {
    const entry = directory + 2 + 12 * i;
    if (word(entry) === ORIENTATION_TAG) return word(entry + 8);
  }
  return undefined;
}

/** Padding, an escaped 0xff, and the markers that have no segment, such as restarts. */
const standsAlone = (marker: number): boolean => marker === 0xff || marker <= 1 || (marker >= 0xd0 && marker <= 0xd8);

/** The segments before the end marker. The coded pixels between them, and stray bytes, are passed over. */
function* segmentsOf(bytes: Uint8Array): Generator<{ marker: number; content: Uint8Array }> {
  for (let at = 0; at >= 0 && at + 1 < bytes.length; ) {
    const marker = bytes[at + 1];
    if (marker === MARKER.end) return;
    let end = at + 1;
    if (!standsAlone(marker)) {
      end = at + 2 + ((bytes[at + 2] << 8) | bytes[at + 3]);
      yield { marker, content: bytes.subarray(at + 4, end) };
    }
    at = bytes.indexOf(0xff, end);
  }
  throw new Error('it ends early');
}

export function openJpeg(bytes: Uint8Array): Encoded {
  let frame: Uint8Array | undefined;
  let orientation: number | undefined;
  let scans = 0;
  for (const { marker, content } of segmentsOf(bytes)) {
    if (FRAMES.includes(marker)) frame ??= content;
    if (marker === MARKER.exif && !scans) orientation ||= orientationOf(content);
    if (marker === MARKER.scan && ++scans > MOST_SCANS) throw new Error(`it has more than ${MOST_SCANS} scans`);
  }
  if (frame?.[0] !== 8) {
    throw new UnsupportedError('the JPEG is lossless, arithmetic-coded, of more than 8 bits a sample, or damaged');
  }
  const [height, width, isCmyk] = [viewOf(frame).getUint16(1), viewOf(frame).getUint16(3), frame[5] === 4];
  function pixels(shrink: number): NDArray {
    // The library would paint all that is missing grey before it said so.
    if (height * width > MOST_PIXELS_PER_BYTE * bytes.length) throw new Error('its pixels end early');
    return decompress(bytes, Math.ceil(height / shrink), Math.ceil(width / shrink), isCmyk);
  }
  return { height, width, orientation, pixels };
}
