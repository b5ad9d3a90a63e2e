/** A side module carries no C library, so the little that kernels need of one comes from here. */

type MathFunction = (...args: number[]) => number;

const SAME_AS_IN_C = [
  ...(['acos', 'acosh', 'asin', 'asinh', 'atan', 'atan2', 'atanh', 'cbrt', 'cos', 'cosh', 'exp'] as const),
  ...(['expm1', 'hypot', 'log', 'log10', 'log1p', 'log2', 'sin', 'sinh', 'tan', 'tanh'] as const),
];

const DOUBLES: Record<string, MathFunction> = {
  ...Object.fromEntries(SAME_AS_IN_C.map((name) => [name, Math[name]])),
  exp2: (x) => 2 ** x,
  pow: (a, b) => (a === 1 || (a === -1 && Math.abs(b) === Infinity) ? 1 : a ** b),
  fmax: (a, b) => (a > b || Number.isNaN(b) ? a : b),
  fmin: (a, b) => (a < b || Number.isNaN(b) ? a : b),
};

/** Each also under its name for floats, whose results the engine rounds. */
export const LIBRARY: Record<string, MathFunction> = Object.fromEntries(
  Object.entries(DOUBLES).flatMap(([name, compute]) => [name, `${name}f`].map((key) => [key, compute])),
);
