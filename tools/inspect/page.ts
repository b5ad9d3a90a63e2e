/** A model as one HTML page. */
import type { DeviceKind } from '../../lite/types.ts';
import { formatType } from '../../runtime/core/ndarray.ts';
import type { ProfileRow } from '../cli/profile.ts';
import { figure, html, Markup, page } from '../report/html.ts';
import { BOX, layOut } from './layers.ts';
import type { NamedType, NodeFacts } from './nodes.ts';

export interface ShownNode extends NodeFacts {
  /** Empty for a node that was fused into another, and absent where nothing was planned or the name is ambiguous. */
  readonly devices: readonly DeviceKind[] | undefined;
  readonly kernels?: readonly string[];
  readonly milliseconds: number | undefined;
}

interface ModelReport {
  readonly title: string;
  readonly facts: readonly (readonly [name: string, value: string])[];
  readonly nodes: readonly ShownNode[];
  readonly operators: readonly ProfileRow[];
}

const SLOWEST = 12;
const [MARGIN, MAX_NAME, MAX_OPERATOR] = [9, 33, 18];

const STYLE = new Markup(`<style>
.sides { display: grid; gap: 0 3rem; grid-template-columns: repeat(auto-fit, minmax(24rem, 1fr)); align-items: start }
.sides table { width: 100% }
.number { white-space: nowrap }
#graph { display: block; margin: auto; max-width: 100%; height: auto; overflow: visible }
#graph path { fill: none; stroke: #888; stroke-width: 1.2 }
#graph rect { fill: #f0632a; fill-opacity: var(--heat, 0); stroke: #888; width: ${BOX.width}px; height: ${BOX.height}px; rx: 6px }
#graph .input rect, #graph .output rect { fill: var(--accent); fill-opacity: .15; stroke: var(--accent) }
#graph .fused rect { stroke-dasharray: 3 3 }
#graph .gpu rect, #graph .ascend rect { stroke: #1a9e5c; stroke-width: 2.5 }
#graph g { scroll-margin: 30vh }
#graph :target rect, #graph g:hover rect, #graph g:hover + path { stroke: var(--accent); stroke-width: 3 }
#graph .operator { font-size: 12px; font-weight: 600 }
#graph .name { opacity: .65 }
#graph .end { text-anchor: end }
</style>`);

/** As in 25.6 M. */
export function brief(count: number): string {
  const step = Math.min(4, Math.max(0, Math.floor(Math.log10(count) / 3)));
  return `${Number((count / 1000 ** step).toPrecision(3))}${step ? ` ${' kMGT'[step]}` : ''}`;
}

/** Names differ most at their ends. */
const clipped = (text: string, most: number): string => (text.length > most ? `…${text.slice(1 - most)}` : text);

const timeOf = (milliseconds: number): string =>
  milliseconds < 1 ? `${Number((1000 * milliseconds).toPrecision(3))} µs` : `${Number(milliseconds.toPrecision(3))} ms`;

export const typeOf = ({ type }: NamedType): string => (type ? formatType(type) : 'known when it runs');

const isFused = ({ kind, devices }: ShownNode): boolean => kind === 'node' && devices?.length === 0;

function box(node: ShownNode, id: number, left: number, top: number, slowest: number): Markup {
  const { kind, name, operator, results, parameters, flops, devices = [], kernels = [], milliseconds = 0 } = node;
  const costs = [parameters && `${brief(parameters)} params`, flops && `${brief(flops)} FLOPs`].filter(Boolean);
  const run = isFused(node)
    ? 'fused'
    : [devices.join('+'), milliseconds && timeOf(milliseconds)].filter(Boolean).join(' ');
  const types = typeOf(results[0]) + (results.length > 1 ? ` +${results.length - 1}` : '');
  const tip = [
    `${operator} ${name}`,
    ...kernels.map((kernel) => `runs as ${kernel}`),
    ...results.map((result) => `→ ${result.name}: ${typeOf(result)}`),
  ].join('\n');
  const classes = [kind, ...devices, ...(isFused(node) ? ['fused'] : [])].join(' ');
  const heat = (milliseconds && (0.6 * milliseconds) / slowest).toFixed(2);
  return html`<g id="n${id}" class="${classes}" transform="translate(${left} ${top})" style="--heat:${heat}"><title>${tip}</title><rect width="${BOX.width}" height="${BOX.height}"/>
<text x="${MARGIN}" y="16" class="operator">${clipped(operator, MAX_OPERATOR)}</text><text x="${BOX.width - MARGIN}" y="16" class="end">${run}</text>
<text x="${MARGIN}" y="29" class="name">${clipped(name, MAX_NAME)}</text><text x="${MARGIN}" y="42">${clipped(types, MAX_NAME + 3)}</text><text x="${MARGIN}" y="55">${costs.join(' · ')}</text></g>`;
}

function drawing(nodes: readonly ShownNode[]): Markup {
  const { halfWidth, height, spots, edges } = layOut(nodes.map(({ sources }) => sources));
  const slowest = nodes.reduce((most, { milliseconds = 0 }) => Math.max(most, milliseconds), 0);
  const parts = spots.map(
    ({ x, y }, i) => html`${box(nodes[i], i, x - BOX.width / 2, y, slowest)}<path d="${edges[i]}"/>\n`,
  );
  return html`<svg id="graph" width="${2 * halfWidth}" height="${height}" viewBox="${-halfWidth} 0 ${2 * halfWidth} ${height}">${parts}</svg>`;
}

function table(title: string, heads: readonly string[], rows: readonly (readonly (Markup | string)[])[]): Markup {
  const align = (column: number) => (column ? 'number' : '');
  return html`<section><h2>${title}</h2><table><tr>${heads.map((head, i) => html`<th class="${align(i)}">${head}`)}
${rows.map((row) => html`<tr>${row.map((cell, i) => html`<td class="${align(i)}">${cell}`)}\n`)}</table></section>`;
}

function timeTables({ nodes, operators }: ModelReport): Markup {
  const timed = nodes.flatMap(({ milliseconds, ...node }, id) => (milliseconds ? { ...node, id, milliseconds } : []));
  const slowest = timed
    .sort((a, b) => b.milliseconds - a.milliseconds)
    .slice(0, SLOWEST)
    .map(({ id, name, operator, milliseconds, flops }) => [
      html`<a href="#n${id}">${clipped(name || operator, 2 * MAX_NAME)}</a>`,
      timeOf(milliseconds),
      flops ? figure(Number((flops / milliseconds / 1e6).toPrecision(3))) : '',
    ]);
  const shares = operators.map(({ name, average, percent }) => [
    name,
    timeOf(average),
    `${(100 * percent).toFixed(1)}%`,
  ]);
  return html`<div class="sides">${table('Time by operator', ['Operator', 'Time', 'Share'], shares)}
${slowest.length ? table('Slowest nodes', ['Node', 'Time', 'GFLOP/s'], slowest) : ''}</div>`;
}

export const modelPage = (report: ModelReport): string =>
  page(
    report.title,
    html`${STYLE}<table>${report.facts.map(([name, value]) => html`<tr><th>${name}<td>${value}`)}</table>
${report.operators.length ? timeTables(report) : ''}
<h2>Graph</h2>
<p class="faint">The redder a node, the more time it takes. A dashed one was fused into a neighbour or optimised away, and a
green one runs on the accelerator. Point at a node for its full name, its kernels and its results.</p>
${drawing(report.nodes)}`,
  );
