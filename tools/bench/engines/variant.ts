import type { DeviceReport } from '../../../index.ts';
import { describeAdapter } from '../../cli/terminal.ts';

/** What Spore ran on. Every figure from an accelerator carries this, so that none from a software one goes unlabelled. */
export function variantOf(simd: string, { adapter, placement }: Pick<DeviceReport, 'adapter' | 'placement'>): string {
  if (!adapter) return simd;
  const left = placement.filter(({ device }) => device === 'cpu').length;
  return `on ${describeAdapter(adapter)}${left ? `, ${left} of ${placement.length} nodes on the CPU` : ''}`;
}
