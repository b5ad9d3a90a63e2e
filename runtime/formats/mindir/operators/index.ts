import { UnsupportedError } from '../../../core/errors.ts';
import type { Item } from '../items.ts';
import type { Operation } from '../operation.ts';
import { ATTENTION } from './attention.ts';
import { CONVOLUTIONS } from './convolution.ts';
import { CUSTOM } from './custom.ts';
import { INDEXING } from './indexing.ts';
import { MATH } from './math.ts';
import { LAYERS } from './nn.ts';
import { type Operators, single } from './operator.ts';
import { POOLS } from './pooling.ts';
import { PYTHON } from './python.ts';
import { QUANTIZATION } from './quantization.ts';
import { RECURRENT } from './recurrent.ts';
import { REDUCTIONS } from './reduction.ts';
import { RESIZES } from './resize.ts';
import { SHAPES } from './shape.ts';

const FAMILIES = [
  PYTHON,
  MATH,
  REDUCTIONS,
  SHAPES,
  INDEXING,
  LAYERS,
  CONVOLUTIONS,
  POOLS,
  RESIZES,
  RECURRENT,
  ATTENTION,
  QUANTIZATION,
  CUSTOM,
];
const OPERATORS = new Map(FAMILIES.flatMap((family) => Object.entries(family)));

/** Every operator that the reader knows, as files spell it. */
export const MINDIR_OPERATORS: readonly string[] = [...OPERATORS.keys()].sort();

export const isSupported = (name: string): boolean => OPERATORS.has(name);

export function applyOperator(name: string, op: Operation, extra: Operators = {}): Item {
  const operator = Object.hasOwn(extra, name) ? extra[name] : OPERATORS.get(name);
  if (!operator) throw new UnsupportedError(`unsupported operator: ${name}`);
  return typeof operator === 'function' ? single(op, operator) : operator.apply(op);
}
