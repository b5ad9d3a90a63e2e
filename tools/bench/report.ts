import type { KernelCase } from './kernels.ts';
import type { Measured, Result } from './race.ts';

/** One model or kernel, with Spore's result first. */
export interface Row {
  readonly name: string;
  readonly work?: KernelCase['work'];
  readonly results: readonly Result[];
}

export interface Report {
  readonly host: string;
  readonly threads: number;
  readonly rows: readonly Row[];
}

export const isMeasured = (result: Result): result is Measured => 'best' in result;

export const spore = (row: Row): Measured => row.results[0] as Measured;

/** The accelerator that Spore ran on, if it did. */
export const acceleratorOf = (row: Row): string | undefined =>
  spore(row).variant?.startsWith('on ') ? spore(row).variant : undefined;

/** Three significant digits, without an exponent. */
export const rounded = (value: number): string => String(Number(value.toPrecision(3)));

/** GFLOP/s or GB/s. */
function speedOf(work: KernelCase['work'], { best }: Measured): number {
  return ('flops' in work ? work.flops : work.bytes) / best / 1e6;
}

function table(lines: readonly (readonly string[])[], textColumns: number): string {
  const widths = lines[0].map((_, column) => Math.max(...lines.map((cells) => cells[column]?.length ?? 0)));
  const align = (cell: string, column: number) =>
    column < textColumns ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  return lines.map((cells) => cells.map(align).join('  ')).join('\n');
}

function kernelTable(rows: readonly Row[]): string {
  const peers = rows[0].results.slice(1).map(({ engine }) => engine);
  const lines = rows.map((row) => {
    const { name, work = { flops: 0 }, results } = row;
    const [speed, { peaks, best }] = [speedOf(work, spore(row)), spore(row)];
    const [unit, peak] = 'flops' in work ? ['GFLOP/s', peaks?.gflops] : ['GB/s', peaks?.gbs];
    const others = results.slice(1).map((result) => (isMeasured(result) ? rounded(speedOf(work, result)) : '-'));
    return [
      name,
      unit,
      rounded(best),
      rounded(speed),
      ...(peak ? [rounded(peak), `${Math.round((100 * speed) / peak)}%`] : ['-', '-']),
      ...others,
    ];
  });
  const legend =
    'The peak is the bare float tile, or for GB/s a copy of as many bytes. Winograd and int8 can pass 100%.';
  return `${table([['kernel', 'unit', 'ms', 'spore', 'peak', 'share', ...peers], ...lines], 2)}\n\n${legend}`;
}

function modelTable(rows: readonly Row[]): string {
  const lines = rows.flatMap((row) =>
    row.results.filter(isMeasured).map(({ engine, variant, best, median, firstResult, peakMemory = 0 }) => {
      const figures = [best, median, best / spore(row).best, firstResult, peakMemory / 2 ** 20].map(rounded);
      return [row.name, `${engine} ${variant}`, ...figures];
    }),
  );
  return table([['model', 'engine', 'best ms', 'median ms', '× Spore', 'first result ms', 'peak MiB'], ...lines], 2);
}

export function formatReport({ host, threads, rows }: Report): string {
  const [kernels, models] = [rows.filter((row) => row.work), rows.filter((row) => !row.work)];
  const failures = rows.flatMap(({ name, results }) =>
    results.flatMap((result) => (isMeasured(result) ? [] : `${name}: ${result.engine} was not timed: ${result.error}`)),
  );
  const title = `${host}, ${threads} thread${threads > 1 ? 's' : ''}, ${acceleratorOf(rows[0]) ?? `${spore(rows[0]).variant} build`}`;
  const exceptions = kernels.filter((row) => acceleratorOf(row) !== acceleratorOf(rows[0]));
  const parts = [
    title,
    kernels.length && kernelTable(kernels),
    models.length && modelTable(models),
    exceptions.map((row) => `${row.name}: ${acceleratorOf(row)}`).join('\n'),
    failures.join('\n'),
  ];
  return parts.filter(Boolean).join('\n\n');
}
