import { acceleratorOf, isMeasured, type Report, rounded, spore } from './report.ts';

const WIDTH = 760;
const LABEL_WIDTH = 190;
const LONGEST_BAR = 420;
const BAR_HEIGHT = 17;
const GROUP_GAP = 14;
const TOP = 74;
const COLOURS = ['#1a7f64', '#8c959f', '#c9a227', '#5b7fbd', '#b5651d'];

const escapeMarkup = (text: string): string => text.replace(/[<>&]/g, (mark) => `&#${mark.charCodeAt(0)};`);

const label = (x: number, y: number, content: string, style = ''): string =>
  `<text x="${Math.round(x)}" y="${y}" ${style}>${escapeMarkup(content)}</text>`;

const box = (x: number, y: number, width: number, height: number, fill: string): string =>
  `<rect x="${x}" y="${y}" width="${width.toFixed(1)}" height="${height}" rx="2" fill="${fill}"/>`;

/** Best times as bars. Each group has its own scale, since a report spans microseconds to seconds. */
export function drawChart({ host, threads, rows }: Report): string {
  const title = `Time for one run: shorter is better. ${host}, ${threads} thread${threads > 1 ? 's' : ''}`;
  const shapes = [label(16, 26, title, 'font-weight="600"')];
  let legendAt = LABEL_WIDTH;
  for (const [place, { engine }] of rows[0].results.entries()) {
    shapes.push(box(legendAt, 43, 12, 12, COLOURS[place]), label(legendAt + 18, 54, engine));
    legendAt += 40 + 7.5 * engine.length;
  }

  let y = TOP;
  for (const row of rows) {
    const measured = row.results.filter(isMeasured);
    const slowest = Math.max(...measured.map(({ best }) => best));
    shapes.push(label(LABEL_WIDTH - 12, y + (measured.length * BAR_HEIGHT) / 2 + 4, row.name, 'text-anchor="end"'));
    for (const result of measured) {
      const length = (LONGEST_BAR * result.best) / slowest;
      const ratio = result === spore(row) ? '' : ` (${(result.best / spore(row).best).toFixed(1)}×)`;
      shapes.push(box(LABEL_WIDTH, y, length, BAR_HEIGHT - 3, COLOURS[row.results.indexOf(result)]));
      shapes.push(label(LABEL_WIDTH + length + 6, y + 12, `${rounded(result.best)} ms${ratio}`));
      y += BAR_HEIGHT;
    }
    y += GROUP_GAP;
  }
  const accelerator = acceleratorOf(rows[0]);
  if (accelerator) {
    shapes.push(label(16, y + 8, `Spore ran ${accelerator}`, 'font-size="11"'));
    y += 2 * GROUP_GAP;
  }
  const frame = `width="${WIDTH}" height="${y}" viewBox="0 0 ${WIDTH} ${y}"`;
  const style = 'font-family="system-ui, sans-serif" font-size="13" fill="#1f2328"';
  const content = [box(0, 0, WIDTH, y, '#ffffff'), ...shapes].join('\n');
  return `<svg xmlns="http://www.w3.org/2000/svg" ${frame} ${style}>\n${content}\n</svg>\n`;
}
