/** Charts over the steps of a run, as SVG. */
import type { Histogram } from '../../runtime/formats/events.ts';
import { figure, html, type Markup } from './html.ts';

type Point = readonly [step: number, value: number];

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [360, 190, 52, 16, 8, 20];
const MOST_POINTS = 600;

/** Round numbers that span the values. */
function ticksFor(values: readonly number[], leastGap = 0): number[] {
  const [least, most] = [
    values.reduce((a, b) => Math.min(a, b), Infinity),
    values.reduce((a, b) => Math.max(a, b), -Infinity),
  ];
  const range = most - least > 1e-9 * Math.abs(most) ? most - least : Math.abs(most) || 1;
  const unit = 10 ** Math.floor(Math.log10(range / 4));
  const gap = Math.max(leastGap, unit * ([1, 2, 5].find((size) => size * unit * 5 >= range) ?? 10));
  const first = Math.floor(least / gap);
  const count = Math.max(Math.ceil(most / gap) - first, 1);
  return Number.isFinite(count) ? Array.from({ length: count + 1 }, (_, i) => (first + i) * gap) : [0, 1];
}

/** `draw` gets the function that turns points into the coordinates of a path. */
function chart(all: readonly Point[], draw: (path: (points: readonly Point[]) => string) => Markup[]): Markup {
  const along = (axis: number) => all.map((point) => point[axis]);
  const [steps, values] = [ticksFor(along(0), 1), ticksFor(along(1))];
  const scale = (ticks: number[], from: number, to: number) => (n: number) =>
    Number((from + ((to - from) * (n - ticks[0])) / (ticks[ticks.length - 1] - ticks[0])).toFixed(1));
  const [x, y] = [scale(steps, LEFT, WIDTH - RIGHT), scale(values, HEIGHT - BOTTOM, TOP)];
  return html`<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img">
${values.map((n) => html`<path d="M${LEFT} ${y(n)}H${WIDTH - RIGHT}" stroke="var(--line)"/><text x="${LEFT - 4}" y="${y(n) + 3}" text-anchor="end">${figure(n)}</text>`)}
${steps.map((n) => html`<text x="${x(n)}" y="${HEIGHT - 5}" text-anchor="middle">${n}</text>`)}
${draw((points) => points.map(([step, value]) => `${x(step)},${y(value)}`).join(' '))}
</svg>`;
}

/** A long curve keeps the lowest and the highest point of each stretch, so that no spike is lost. */
function thinned(points: readonly Point[]): readonly Point[] {
  const stretch = Math.ceil((2 * points.length) / MOST_POINTS);
  if (stretch <= 2) return points;
  return Array.from({ length: Math.ceil(points.length / stretch) }, (_, i) => {
    const sorted = points.slice(i * stretch, (i + 1) * stretch).sort((a, b) => a[1] - b[1]);
    return [sorted[0], sorted[sorted.length - 1]].sort((a, b) => a[0] - b[0]);
  }).flat();
}

const line = (path: string, color: string, isDot = false): Markup =>
  html`<polyline points="${path} ${isDot ? path : ''}" fill="none" stroke="${color}" stroke-width="${isDot ? 6 : 1.5}" stroke-linecap="round" stroke-linejoin="round"/>`;

export function curves(series: readonly { color: string; points: readonly Point[] }[]): Markup {
  const drawn = series.map(({ points }) => thinned(points.filter(([, value]) => Number.isFinite(value))));
  return chart(drawn.flat(), (path) =>
    drawn.map((points, i) => line(path(points), series[i].color, points.length === 1)),
  );
}

/** The value below which this share of the elements lie. */
function quantile({ min = 0, max = 0, limits, counts }: Histogram, share: number): number {
  let left = share * counts.reduce((a, b) => a + b, 0);
  for (const [i, count] of counts.entries()) {
    const [from, to] = [Math.max(limits[i - 1] ?? min, min), Math.min(limits[i] ?? max, max)];
    if (count && left <= count) return from + ((to - from) * left) / count;
    left -= count;
  }
  return max;
}

/** Bands that hold all, 90% and half of the elements, around their median. */
export function spread(histograms: readonly (readonly [step: number, Histogram])[], color: string): Markup {
  const at = (share: number) =>
    histograms
      .map(([step, each]): Point => [step, quantile(each, share)])
      .filter(([, value]) => Number.isFinite(value));
  const bands = [0, 0.05, 0.25].map((share) => [...at(share), ...at(1 - share).reverse()]);
  return chart(bands[0], (path) => [
    ...bands.map((band) => html`<polygon points="${path(band)}" fill="${color}" opacity=".2"/>`),
    line(path(at(0.5)), color, histograms.length === 1),
  ]);
}

export function bars({ min = 0, max = 0, counts }: Histogram, color: string): Markup {
  const [most, width] = [counts.reduce((a, b) => Math.max(a, b), 1), (WIDTH - LEFT - RIGHT) / counts.length];
  const bar = (count: number, i: number) =>
    html`<path d="M${(LEFT + (i + 0.5) * width).toFixed(1)} 44v${((-40 * count) / most).toFixed(1)}" stroke="${color}" stroke-width="${(0.9 * width).toFixed(1)}"/>`;
  return html`<svg viewBox="0 0 ${WIDTH} 60" role="img">${counts.map(bar)}
<text x="${LEFT}" y="56">${figure(min)}</text><text x="${WIDTH - RIGHT}" y="56" text-anchor="end">${figure(max)}</text></svg>`;
}
