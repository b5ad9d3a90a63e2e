import { product, repeat, span } from '../../../runtime/core/shape.ts';
import { arrayOf, forEachIndex, reader } from './arrays.ts';
import { slide } from './spatial.ts';

const sumOf = (count, term) => span(0, count).reduce((total, i) => total + term(i), 0);

function statistics(count, at) {
  const mean = sumOf(count, at) / count;
  return [mean, sumOf(count, (i) => (at(i) - mean) ** 2) / count];
}

/** The gradient of `count` values through their normalisation, given the normalised values and their gradients. */
function throughNormalising(count, normal, slope, deviation) {
  const [plain, along] = [slope, (i) => slope(i) * normal(i)].map((term) => sumOf(count, term) / count);
  return (i) => (slope(i) - plain - normal(i) * along) / deviation;
}

function mix(word) {
  const first = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return second ^ (second >>> 16);
}

export const TRAINING = {
  barrier: ([x]) => x,

  random([state], _, type) {
    const [seed, draw] = state.data;
    const first = mix(mix(seed) + draw);
    const second = mix((first ^ seed) + 0x9e3779b9);
    return arrayOf(
      span(0, product(type.shape)).map((i) => (mix(mix(i + first) ^ second) >>> 8) / 2 ** 24),
      type,
    );
  },

  convFilterGrad([x, dy], attrs, type) {
    const [channels, width, depth, cells] = [x.shape.at(-1), dy.shape.at(-1), type.shape.at(-1), product(attrs.kernel)];
    const sums = repeat(0, product(type.shape));
    slide(dy, x, attrs.kernel, attrs, (pixel, cell, source) => {
      for (let out = 0; out < width && source >= 0; out++) {
        const first = source * channels + Math.floor(out / (width / attrs.groups)) * depth;
        for (let i = 0; i < depth; i++)
          sums[(out * cells + cell) * depth + i] += dy.data[pixel * width + out] * x.data[first + i];
      }
    });
    return arrayOf(sums, type);
  },

  poolGrad([x, dy], attrs, type) {
    const channels = x.shape.at(-1);
    const windows = span(0, dy.data.length / channels).map(() => ({ sources: [], count: 0 }));
    slide(dy, x, attrs.kernel, attrs, (pixel, _, source, isPadded) => {
      if (source >= 0) windows[pixel].sources.push(source);
      if (source >= 0 || (attrs.countPadding && isPadded)) windows[pixel].count++;
    });
    const sums = repeat(0, x.data.length);
    for (const [i, slope] of dy.data.entries()) {
      const { sources, count } = windows[Math.floor(i / channels)];
      const cells = sources.map((source) => source * channels + (i % channels));
      if (attrs.kind === 'mean') for (const cell of cells) sums[cell] += slope / count;
      else if (cells.length) sums[cells.reduce((best, cell) => (x.data[cell] > x.data[best] ? cell : best))] += slope;
    }
    return arrayOf(sums, type);
  },

  batchNorm([x, scale, offset], { epsilon }, type) {
    const channels = scale.data.length;
    const moments = span(0, channels).map((c) =>
      statistics(x.data.length / channels, (row) => x.data[row * channels + c]),
    );
    const y = Array.from(x.data, (value, i) => {
      const [mean, variance] = moments[i % channels];
      return ((value - mean) / Math.sqrt(variance + epsilon)) * scale.data[i % channels] + offset.data[i % channels];
    });
    return [
      arrayOf(y, type),
      ...[0, 1].map((which) =>
        arrayOf(
          moments.map((pair) => pair[which]),
          scale,
        ),
      ),
    ];
  },

  batchNormGrad([x, dy, scale, mean, variance], { epsilon }, type) {
    const [channels, rows] = [scale.data.length, x.data.length / scale.data.length];
    const [dx, dScale, dOffset] = [repeat(0, x.data.length), [], []];
    for (let c = 0; c < channels; c++) {
      const deviation = Math.sqrt(variance.data[c] + epsilon);
      const normal = (row) => (x.data[row * channels + c] - mean.data[c]) / deviation;
      const slope = (row) => dy.data[row * channels + c];
      const through = throughNormalising(rows, normal, slope, deviation);
      for (let row = 0; row < rows; row++) dx[row * channels + c] = through(row) * scale.data[c];
      dScale.push(sumOf(rows, (row) => slope(row) * normal(row)));
      dOffset.push(sumOf(rows, slope));
    }
    return [arrayOf(dx, type), arrayOf(dScale, scale), arrayOf(dOffset, scale)];
  },

  layerNormGrad([x, dy, scale], { epsilon }, type) {
    const count = scale.data.length;
    const [dx, dScale, dOffset] = [[], repeat(0, count), repeat(0, count)];
    for (let first = 0; first < x.data.length; first += count) {
      const [mean, variance] = statistics(count, (i) => x.data[first + i]);
      const deviation = Math.sqrt(variance + epsilon);
      const normal = (i) => (x.data[first + i] - mean) / deviation;
      const through = throughNormalising(count, normal, (i) => dy.data[first + i] * scale.data[i], deviation);
      for (let i = 0; i < count; i++) {
        dx.push(through(i));
        dScale[i] += dy.data[first + i] * normal(i);
        dOffset[i] += dy.data[first + i];
      }
    }
    return [arrayOf(dx, type), arrayOf(dScale, scale), arrayOf(dOffset, scale)];
  },

  attentionGrad([, dy, ...operands], { scale, causal }, { dtype }) {
    const batch = dy.shape.slice(0, -2);
    const [[queries, depth], , [keys, width]] = operands.map(({ shape }) => shape.slice(-2));
    const [dQuery, dKey, dValue] = [[], [], []];
    forEachIndex(batch, (head) => {
      const [slope, query, key, value, mask] = [dy, ...operands].map((x) => (i, j) => reader(x)([...head, i, j]));
      const [weights, dScores] = [[], []];
      for (let i = 0; i < queries; i++) {
        const score = (j) => scale * sumOf(depth, (d) => query(i, d) * key(j, d)) + (mask?.(i, j) ?? 0);
        const powers = span(0, keys).map((j) => (causal && j > i ? 0 : Math.exp(score(j))));
        const total = sumOf(keys, (j) => powers[j]);
        weights.push(powers.map((power) => power / total));
        const dWeights = span(0, keys).map((j) => sumOf(width, (d) => slope(i, d) * value(j, d)));
        const expected = sumOf(keys, (j) => weights[i][j] * dWeights[j]);
        dScores.push(dWeights.map((dWeight, j) => scale * weights[i][j] * (dWeight - expected)));
      }
      forEachIndex([queries, depth], ([i, d]) => dQuery.push(sumOf(keys, (j) => dScores[i][j] * key(j, d))));
      forEachIndex([keys, depth], ([j, d]) => dKey.push(sumOf(queries, (i) => dScores[i][j] * query(i, d))));
      forEachIndex([keys, width], ([j, d]) => dValue.push(sumOf(queries, (i) => weights[i][j] * slope(i, d))));
    });
    return [dQuery, dKey, dValue].map((sums, i) =>
      arrayOf(sums, { dtype, shape: [...batch, ...operands[i].shape.slice(-2)] }),
    );
  },
};
