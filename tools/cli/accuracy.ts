/** The accuracy mode of Lite's benchmark: its file of expected outputs, and its two measures. */
import { toNumber } from '../../lite/converter/parsers.ts';
import type { Output } from '../../lite/types.ts';
import { FormatError, InputError } from '../../runtime/core/errors.ts';
import { formatShape, product, type Shape, sameShape } from '../../runtime/core/shape.ts';

interface Expected {
  readonly shape: Shape;
  readonly data: Float32Array;
}

export interface Comparison {
  readonly name: string;
  /** The mean relative error of the elements that are off, in per cent. */
  readonly bias: number;
  /** 1 for the same direction. Lite calls this a distance. */
  readonly cosine: number;
}

const FLOAT_EPSILON = 2 ** -23;

/** For each output, a line with its name, rank and sizes, and a line with its values. */
export function parseExpected(lines: readonly string[]): Map<string, Expected> {
  const rows = lines.filter(Boolean).map((line) => line.split(/\s+/));
  const tensors = new Map<string, Expected>();
  for (let i = 0; i < rows.length; ) {
    const [name, ...words] = rows[i++];
    const [rank, ...shape] = words.map(toNumber);
    if (rank !== shape.length || !shape.every((size) => Number.isInteger(size) && size >= 0)) {
      const line = [name, ...words].join(' ').slice(0, 60);
      throw new FormatError(`"${line}" is not a name, a rank and that many sizes, with spaces between them`);
    }
    const values = product(shape) ? (rows[i++] ?? []) : [];
    const odd = values.find((word) => Number.isNaN(toNumber(word)));
    if (odd) throw new FormatError(`"${name}" has the value "${odd.slice(0, 30)}", which is not a number such as -1.5`);
    if (values.length !== product(shape)) {
      throw new FormatError(`"${name}" needs ${product(shape)} values on one line, but has ${values.length}`);
    }
    if (tensors.has(name)) throw new FormatError(`"${name}" is listed twice`);
    tensors.set(name, { shape, data: Float32Array.from(values, Number) });
  }
  return tensors;
}

const withoutTrailingOnes = (shape: Shape): Shape => shape.slice(0, shape.findLastIndex((size) => size !== 1) + 1);

function compareOne({ name, shape, data }: Output, expected: Expected): Comparison {
  if (!sameShape(withoutTrailingOnes(shape), withoutTrailingOnes(expected.shape))) {
    throw new InputError(`"${name}" has the shape ${formatShape(shape)}, not ${formatShape(expected.shape)}`);
  }
  let [errors, count, dot, gotSquares, wantedSquares] = [0, 0, 0, 0, 0];
  for (const [i, wanted] of expected.data.entries()) {
    const got = Math.fround(Number(data[i]));
    if (!Number.isFinite(got)) throw new InputError(`element ${i} of the output "${name}" is ${got}`);
    dot += got * wanted;
    gotSquares += got * got;
    wantedSquares += wanted * wanted;
    const [difference, magnitude] = [Math.abs(got - wanted), Math.abs(wanted)];
    const isTiny = magnitude < FLOAT_EPSILON;
    if (difference <= (isTiny ? 1e-5 : 1e-8 + 1e-5 * magnitude)) continue;
    errors += isTiny ? difference : difference / magnitude;
    count++;
  }
  const norms = Math.sqrt(gotSquares * wantedSquares);
  return {
    name,
    bias: count && (100 * errors) / count,
    cosine: norms ? dot / norms : Number(gotSquares === wantedSquares),
  };
}

export function compareOutputs(outputs: readonly Output[], expected: Map<string, Expected>): Comparison[] {
  const names = outputs.map(({ name }) => name);
  const mismatch = () =>
    new InputError(`it lists ${[...expected.keys()].join(', ')}, but the outputs are ${names.join(', ')}`);
  if (expected.size !== new Set(names).size) throw mismatch();
  return outputs.map((output) => {
    const wanted = expected.get(output.name);
    if (!wanted) throw mismatch();
    return compareOne(output, wanted);
  });
}
