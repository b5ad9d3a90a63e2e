/**
 * Functions that any kernel may call. WGSL's own may err by far more than float32 does, and say nothing of NaN, so
 * these work on the bits where that matters. A blank line ends each function.
 */

const FLOATS = /* wgsl */ `
fn fromBits(bits: u32) -> f32 { return bitcast<f32>(bits); }

fn sizeBits(x: f32) -> u32 { return bitcast<u32>(x) & 0x7fffffffu; }

fn isNan(x: f32) -> bool { return sizeBits(x) > 0x7f800000u; }

fn isFinite(x: f32) -> bool { return sizeBits(x) < 0x7f800000u; }

fn areOrdered(a: f32, b: f32) -> bool { return max(sizeBits(a), sizeBits(b)) <= 0x7f800000u; }

fn withSignOf(size: f32, x: f32) -> f32 { return fromBits(sizeBits(size) | (bitcast<u32>(x) & 0x80000000u)); }

fn twoTo(n: i32) -> f32 { return fromBits(u32(n + 127) << 23u); }

fn greater(a: f32, b: f32) -> f32 { return select(select(b, a, a > b), fromBits(0x7fc00000u), !areOrdered(a, b)); }

fn lesser(a: f32, b: f32) -> f32 { return select(select(b, a, a < b), fromBits(0x7fc00000u), !areOrdered(a, b)); }

fn clip(x: f32, low: f32, high: f32) -> f32 { return select(min(max(x, low), high), x, isNan(x)); }

fn nearestBfloat16(x: f32) -> f32 {
  let bits = bitcast<u32>(x);
  return select(fromBits((bits + 0x7fffu + ((bits >> 16u) & 1u)) & 0xffff0000u), x, isNan(x));
}

fn nearestFloat16(x: f32) -> f32 {
  let spacing = clamp(i32(sizeBits(x) >> 23u) - 127, -14, 16) - 10;
  let size = round(abs(x) * twoTo(-spacing)) * twoTo(spacing);
  return select(withSignOf(select(size, fromBits(0x7f800000u), size > 65504), x), x, isNan(x));
}

fn floatToInt(x: f32) -> i32 {
  return select(select(i32(max(x, -0x1p31f)), 0x7fffffff, x >= 0x1p31f), 0, isNan(x));
}`;

const ELEMENTARY = /* wgsl */ `
fn expm1NearZero(r: f32) -> f32 {
  return r + r * r * (0.5 + r * (1.0 / 6 + r * (1.0 / 24 + r * (1.0 / 120 + r * (1.0 / 720 + r * (1.0 / 5040))))));
}

// exp(x) · 2^octaves. ln 2 is split so that the first step is exact, and the clamp keeps compilers from joining it
// again. The power of two comes in halves, to reach zero and infinity.
fn scaledExponential(x: f32, octaves: i32) -> f32 {
  let n = round(x * 1.44269504);
  let rest = clamp(x - n * 0.693359375, -1, 1) + n * 2.1219444e-4;
  let whole = i32(n) + octaves;
  return (1 + expm1NearZero(rest)) * twoTo(whole >> 1u) * twoTo(whole - (whole >> 1u));
}

fn exponential(x: f32) -> f32 { return select(scaledExponential(clamp(x, -105, 89), 0), x, isNan(x)); }

fn expm1(x: f32) -> f32 { return select(exponential(x) - 1, expm1NearZero(x), abs(x) < 0.4); }

// log((1 + s) / (1 - s)), for |s| up to 1/4.
fn logOfRatio(s: f32) -> f32 {
  let t = s * s;
  return s * (2 + t * (2.0 / 3 + t * (2.0 / 5 + t * (2.0 / 7 + t * (2.0 / 9 + t * (2.0 / 11))))));
}

// The exponent of a number and the logarithm of its mantissa, which counting from sqrt(1/2) centres on 1.
fn splitLogarithm(x: f32) -> vec2f {
  let isSubnormal = sizeBits(x) < 0x800000u;
  let bits = bitcast<i32>(select(abs(x), f32(sizeBits(x)), isSubnormal));
  let exponent = (bits - 0x3f3504f3) >> 23u;
  let mantissa = bitcast<f32>(bits - (exponent << 23u));
  return vec2f(f32(exponent - select(0, 149, isSubnormal)), logOfRatio((mantissa - 1) / (mantissa + 1)));
}

fn logarithm(x: f32) -> f32 {
  if (sizeBits(x) == 0u) { return fromBits(0xff800000u); }
  if (bitcast<i32>(x) < 0) { return fromBits(0x7fc00000u); }
  return select(x, dot(splitLogarithm(x), vec2f(0.693147181, 1)), isFinite(x));
}

fn log1p(x: f32) -> f32 { return select(logarithm(1 + x), logOfRatio(x / (2 + x)), abs(x) < 0.4); }

fn hyperbolicTangent(x: f32) -> f32 {
  let grown = expm1(2 * clip(abs(x), 0, 10));
  return withSignOf(grown / (grown + 2), x);
}

fn sigmoid(x: f32) -> f32 {
  let small = exponential(-abs(x));
  return select(1, small, x < 0) / (1 + small);
}

// A minimax fit.
fn erf(x: f32) -> f32 {
  let bounded = clip(x, -4.25, 4.25);
  let t = bounded * bounded;
  let p = 1.12837915 + t * (0.190406961 + t * (0.0527487931 + t * (3.76563939e-3 + t * (2.8488344e-4 + t * 2.05008622e-6))));
  let q = 1 + t * (0.502076516 + t * (0.11410932 + t * (0.0149692614 + t * (1.16254134e-3 + t * 3.80917414e-5))));
  return clip(bounded * p / q, -1, 1);
}

// The fraction of a turn in an angle, as 64 bits: its mantissa times those bits of 1 / 2π that its exponent picks.
fn turnOf(size: u32) -> vec2u {
  var digits = array(0u, 0x28be60dbu, 0x9391054au, 0x7f09d5f4u, 0x7d4d3770u, 0x36d8a566u, 0x4f10e410u);
  let first = (size >> 23u) - 118u;
  let word = first / 32u;
  let shift = vec2u(first % 32u);
  let window = (vec2u(digits[word + 1u], digits[word]) << shift)
    | ((vec2u(digits[word + 2u], digits[word + 1u]) >> vec2u(1u)) >> (31u - shift));
  return wideMul(window, vec2u((size & 0x7fffffu) | 0x800000u, 0u));
}

// sin(x + quarters · π / 2)
fn sine(x: f32, quarters: u32) -> f32 {
  if (!isFinite(x)) { return fromBits(0x7fc00000u); }
  var r = x;
  var quadrant = quarters;
  if (abs(x) > 0.78) {
    let unsignedTurn = turnOf(sizeBits(x));
    let turn = select(unsignedTurn, wideNeg(unsignedTurn), x < 0);
    let nearest = (turn.y + 0x20000000u) >> 30u;
    r = signedToFloat(vec2u(turn.x, turn.y - (nearest << 30u))) * (6.283185307179586 * 0x1p-64);
    quadrant += nearest;
  }
  let t = r * r;
  let odd = r + r * t * (-1.0 / 6 + t * (1.0 / 120 + t * (-1.0 / 5040 + t * (1.0 / 362880))));
  let even = 1 + t * (-0.5 + t * (1.0 / 24 + t * (-1.0 / 720 + t * (1.0 / 40320))));
  return select(odd, even, (quadrant & 1u) != 0u) * select(1.0, -1.0, (quadrant & 2u) != 0u);
}

// The first twelve bits of b times the exponent of a are exact, which keeps the digits of a large result.
fn positivePower(a: f32, b: f32) -> f32 {
  let rough = b * logarithm(a);
  if (!isFinite(rough) || abs(rough) > 100) { return exponential(rough); }
  let parts = splitLogarithm(a);
  let head = fromBits(bitcast<u32>(b) & 0xfffff000u);
  let octaves = head * parts.x;
  return scaledExponential((fract(octaves) + (b - head) * parts.x) * 0.693147181 + b * parts.y, i32(floor(octaves)));
}

// With C's special cases. Small whole powers are products, so that a square is exact.
fn power(a: f32, b: f32) -> f32 {
  if (sizeBits(b) == 0u || bitcast<u32>(a) == 0x3f800000u) { return 1; }
  let isWhole = floor(b) == b;
  if (!areOrdered(a, b) || (a < 0 && isFinite(a) && !isWhole)) { return fromBits(0x7fc00000u); }
  var size = 1.0;
  if (isWhole && abs(b) <= 4) {
    for (var n = 0.0; n < abs(b); n += 1) { size *= abs(a); }
    size = select(size, 1 / size, b < 0);
  } else if (abs(a) != 1) {
    size = positivePower(abs(a), b);
  }
  return select(size, withSignOf(size, a), isWhole && floor(b / 2) != b / 2);
}`;

const INTEGERS = /* wgsl */ `
fn wholePower(base: u32, exponent: u32) -> u32 {
  var result = 1u;
  var square = base;
  for (var bits = exponent; bits != 0u; bits >>= 1u) {
    result *= select(1u, square, (bits & 1u) != 0u);
    square *= square;
  }
  return result;
}

// MurmurHash3's finaliser.
fn scramble(x: u32) -> u32 {
  let first = (x ^ (x >> 16u)) * 0x85ebca6bu;
  let second = (first ^ (first >> 13u)) * 0xc2b2ae35u;
  return second ^ (second >> 16u);
}

fn widen(x: i32) -> vec2u { return vec2u(u32(x), u32(x >> 31u)); }

fn wideAdd(a: vec2u, b: vec2u) -> vec2u { return vec2u(a.x + b.x, a.y + b.y + u32(a.x + b.x < a.x)); }

fn wideNeg(a: vec2u) -> vec2u { return wideAdd(~a, vec2u(1u, 0u)); }

fn wideAbs(a: vec2u) -> vec2u { return select(a, wideNeg(a), i32(a.y) < 0); }

fn wideMul(a: vec2u, b: vec2u) -> vec2u {
  let low = vec2u(a.x, b.x) & vec2u(0xffffu);
  let high = vec2u(a.x, b.x) >> vec2u(16u);
  let middle = high.x * low.y + ((low.x * low.y) >> 16u);
  let carry = (middle >> 16u) + ((low.x * high.y + (middle & 0xffffu)) >> 16u);
  return vec2u(a.x * b.x, high.x * high.y + carry + a.x * b.y + a.y * b.x);
}

fn unsignedLess(a: vec2u, b: vec2u) -> bool { return a.y < b.y || (a.y == b.y && a.x < b.x); }

fn signedLess(a: vec2u, b: vec2u) -> bool { return i32(a.y) < i32(b.y) || (a.y == b.y && a.x < b.x); }

// The bits that are shifted out leave a trace in the last place, so that there is only one rounding.
fn unsignedToFloat(a: vec2u) -> f32 {
  if (a.y == 0u) { return f32(a.x); }
  let spare = countLeadingZeros(a.y);
  return f32((a.y << spare) | ((a.x >> 1u) >> (31u - spare)) | u32((a.x << spare) != 0u)) * twoTo(32 - i32(spare));
}

fn signedToFloat(a: vec2u) -> f32 { return unsignedToFloat(wideAbs(a)) * select(1.0, -1.0, i32(a.y) < 0); }

// Saturates at the least int64, and at the integer whose high word is top.
fn floatToWide(x: f32, top: u32) -> vec2u {
  if (isNan(x)) { return vec2u(); }
  if (x >= f32((top >> 31u) + 1u) * 0x1p63f) { return vec2u(0xffffffffu, top); }
  let size = abs(max(x, -0x1p63f));
  let high = floor(size * 0x1p-32f);
  let whole = vec2u(u32(size - high * 0x1p32f), u32(high));
  return select(whole, wideNeg(whole), x < 0);
}`;

const FUNCTIONS = new Map(
  [FLOATS, ELEMENTARY, INTEGERS]
    .flatMap((text) => text.split('\n\n'))
    .map((text) => [/fn (\w+)/.exec(text)?.[1], text]),
);

/** The functions that a program calls, and those that they call. */
export function functionsFor(program: string): string {
  const reached = new Set([program]);
  for (const text of reached) {
    for (const [name] of text.matchAll(/\b\w+(?=\()/g)) reached.add(FUNCTIONS.get(name) ?? program);
  }
  return [...reached].slice(1).join('\n');
}
