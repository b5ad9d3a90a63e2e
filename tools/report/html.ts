/** HTML in which whatever comes from a file is text, and the frame of a page that needs nothing else. */

export class Markup {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

type Part = Markup | string | number | undefined | readonly Part[];

function spell(part: Part): string {
  if (part instanceof Markup) return part.text;
  if (Array.isArray(part)) return part.map(spell).join('');
  return String(part ?? '').replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

/** Escapes each part that is not Markup itself. */
export const html = (texts: TemplateStringsArray, ...parts: Part[]): Markup =>
  new Markup(texts.reduce((whole, text, i) => whole + spell(parts[i - 1]) + text));

export const figure = (value: number): string => {
  const size = Math.abs(value);
  return size && (size < 1e-3 || size >= 1e7)
    ? value.toExponential(1)
    : String(Number(value.toPrecision(size < 1e4 ? 4 : 7)));
};

const STYLE = new Markup(`
:root { color-scheme: light dark; --line: #8884; --faint: #888; --accent: #2f7ed8 }
body { font: 14px/1.4 system-ui, sans-serif; margin: 2rem auto; max-width: 76rem; padding: 0 1rem }
h2 { border-bottom: 1px solid var(--line); margin-top: 2rem }
.grid { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fill, minmax(22rem, 1fr)) }
figure { margin: 0 }
figcaption, td { overflow-wrap: anywhere }
figure img { image-rendering: pixelated; width: 100% }
svg text { fill: currentColor; font-size: 10px }
table { border-collapse: collapse }
td, th { border-bottom: 1px solid var(--line); padding: .2rem .8rem .2rem 0; text-align: left }
.number { font-variant-numeric: tabular-nums; text-align: right }
.faint { color: var(--faint) }
summary { cursor: pointer; margin: .5rem 0 }
`);

/** The policy lets no script run and nothing load, whatever the page holds. */
export const page = (title: string, body: Part): string =>
  html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>${title}</title>
<style>${STYLE}</style>
<h1>${title}</h1>
${body}
</html>
`.text;
