/** What the commands print: results on stdout, everything else on stderr. */

import type { LoadedModel, TensorInfo } from '../../lite/types.ts';
import { SporeError } from '../../runtime/core/errors.ts';
import { formatShape } from '../../runtime/core/shape.ts';

/** Names come from files, and must not steer the terminal. */
const printable = (text: string): string => text.replace(/[^\P{Cc}\n\t]/gu, '\ufffd');

export function print(...lines: string[]): void {
  process.stdout.write(`${printable(lines.join('\n'))}\n`);
}

export function warn(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

/** Sends the lines of a model's Print nodes to stderr, as they are no results. */
export function printAside(): void {
  console.log = warn;
}

/** JSON has no NaN, infinity or 64-bit integer. What a number cannot hold becomes text. */
function jsonValue(_: string, value: unknown): unknown {
  if (ArrayBuffer.isView(value)) return Array.from(value as Float32Array);
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  return typeof value === 'number' && !Number.isFinite(value) ? String(value) : value;
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, jsonValue)}\n`);
}

/** Only a bug of ours is worth a stack trace. */
export function reportError(error: unknown): void {
  warn(error instanceof SporeError ? `error: ${error.message}` : `internal error: ${(error as Error)?.stack ?? error}`);
}

/** Lines with their columns aligned. */
export function table(rows: readonly (readonly string[])[], indent = '  '): string[] {
  const widths: number[] = [];
  for (const row of rows) for (const [i, cell] of row.entries()) widths[i] = Math.max(widths[i] ?? 0, cell.length);
  return rows.map((row) => (indent + row.map((cell, i) => cell.padEnd(widths[i])).join('  ')).trimEnd());
}

export const plural = (count: number, noun: string): string =>
  `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;

export const formatElement = (value: number | bigint): string =>
  typeof value === 'number' && !Number.isInteger(value) ? String(Number(value.toPrecision(6))) : String(value);

export const describeTensor = ({ dtype, shape, format }: TensorInfo): string =>
  `${dtype ?? '?'}${shape ? formatShape(shape) : ' of any shape'}${format ? ` ${format}` : ''}`;

export const describeAdapter = ({ name, isSoftware }: NonNullable<LoadedModel['adapter']>): string =>
  isSoftware ? `${name} (software: its speed says nothing of real hardware)` : name;

export function describeEngine({ simd, threads, adapter, device, placement }: LoadedModel): string {
  const cpu = `${simd} kernels, ${plural(threads, 'thread')}`;
  if (!adapter) return cpu;
  const share = `${placement.filter((node) => node.device === device).length} of ${plural(placement.length, 'node')}`;
  return `${placement.length ? `${share} on ` : ''}${describeAdapter(adapter)}; otherwise ${cpu}`;
}

export function engineOf({ simd, threads, reasons, device, adapter, placement, traffic }: LoadedModel) {
  return { simd, threads, reasons, device, ...(adapter && { adapter, placement, traffic }) };
}

/** The result of `work`, and the milliseconds that it took. */
export async function timed<T>(work: () => Promise<T>): Promise<[result: T, milliseconds: number]> {
  const start = performance.now();
  const result = await work();
  return [result, performance.now() - start];
}
