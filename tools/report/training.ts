/** The page of `spore report`. */
import { type Item, PROFILE_TAG } from '../../runtime/formats/events.ts';
import { bars, curves, spread } from './charts.ts';
import { figure, html, type Markup, page } from './html.ts';
import type { Run } from './runs.ts';

/** Okabe and Ito's, which stay apart for the colour-blind. */
const COLORS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#999999'];

type Series<T> = [tag: string, records: (readonly [step: number, T])[]];

function seriesOf<T>({ records }: Run, pick: (item: Item) => T | undefined): Series<T>[] {
  const picked = (list: (readonly [number, Item])[]) =>
    list.map(([step, item]) => [step, pick(item) as T] as const).filter(([, value]) => value !== undefined);
  return [...records].map(([tag, list]): Series<T> => [tag, picked(list)]).filter(([, list]) => list.length);
}

export const scalarsOf = (run: Run): Map<string, Series<number>[1]> => new Map(seriesOf(run, ({ scalar }) => scalar));

const last = <T>(list: readonly T[]): T => list[list.length - 1];
const colorOf = (i: number): string => COLORS[i % COLORS.length];
const key = (text: string, i: number): Markup => html`<span style="color:${colorOf(i)}">●</span> ${text} `;

function curveFigures(runs: readonly Run[]): Markup[] {
  const scalars = runs.map(scalarsOf);
  return [...new Set(scalars.flatMap((own) => [...own.keys()]))].map((tag) => {
    const series = scalars.map((own, i) => ({ color: colorOf(i), points: own.get(tag) ?? [] }));
    const ends = series.map(({ points }, i) => (points.length ? key(figure(last(points)[1]), i) : ''));
    const gaps = series.flatMap(({ points }) => points).filter(([, value]) => !Number.isFinite(value));
    const note = gaps.length ? `not finite from step ${gaps[0][0]}` : '';
    return html`<figure><figcaption><b>${tag}</b> ${ends}${note}</figcaption>${curves(series)}</figure>`;
  });
}

const histogramFigures = (run: Run, i: number): Markup[] =>
  seriesOf(run, ({ histogram }) => histogram).map(
    ([tag, list]) =>
      html`<figure><figcaption><b>${tag}</b></figcaption>${spread(list, colorOf(i))}${bars(last(list)[1], colorOf(i))}</figure>`,
  );

const imageFigures = (run: Run): Markup[] =>
  seriesOf(run, ({ image }) => image?.png).map(([tag, list]) => {
    const [step, png] = last(list);
    const source = `data:image/png;base64,${Buffer.from(png).toString('base64')}`;
    return html`<figure><figcaption><b>${tag}</b> at step ${step}</figcaption><img alt="${tag}" src="${source}"></figure>`;
  });

function profileTable({ records }: Run): Markup[] {
  const [step, item] = records.get(PROFILE_TAG)?.at(-1) ?? [];
  const rows = [...(item?.tensor?.strings[0] ?? '').matchAll(/^\| ([^|\n]+) \| (\d+) \| ([\d.]+) \|$/gm)];
  const total = rows.reduce((sum, row) => sum + Number(row[3]), 0);
  const row = ([, operator, calls, time]: string[]) =>
    html`<tr><td>${operator}<td class="number">${calls}<td class="number">${time}<td><meter value="${Number(time) / total || 0}"></meter>`;
  const head = html`<tr><th>Operator<th class="number">Calls<th class="number">ms<th>Share of step ${step}`;
  return rows.length ? [html`<table>${head}${rows.map(row)}</table>`] : [];
}

function section(
  title: string,
  note: string,
  runs: readonly Run[],
  figuresOf: (run: Run, i: number) => Markup[],
): Markup | undefined {
  const parts = runs.flatMap((run, i) => {
    const figures = figuresOf(run, i);
    const state = figures.length > 24 ? '' : 'open';
    return figures.length
      ? html`<details ${state}><summary>${key(run.name, i)}</summary><div class="grid">${figures}</div></details>`
      : [];
  });
  return parts.length ? html`<h2>${title}</h2><p class="faint">${note}</p>${parts}` : undefined;
}

export const trainingPage = (runs: readonly Run[]): string =>
  page('Training report', [
    html`<p>${runs.map(({ name }, i) => key(name, i))}</p><h2>Curves</h2><div class="grid">${curveFigures(runs)}</div>`,
    section('Operator profile', 'The time of the kernels in one step.', runs, profileTable),
    section('Images', 'The first of a batch, as the network gets them.', runs, imageFigures),
    section(
      'Histograms',
      'By step, the bands hold all, 90% and half of the elements. Below is the last histogram.',
      runs,
      histogramFigures,
    ),
  ]);
