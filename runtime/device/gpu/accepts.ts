import { UnsupportedError } from '../../core/errors.ts';
import type { Accepts } from '../driver.ts';
import { lowerNode } from './launchers/index.ts';
import { GpuLowering } from './lowering.ts';

/** It lowers the node on its own, so what it says cannot differ from what `prepare` does. */
export const accepts: Accepts = (node, { limits }) => {
  const lowering = new GpuLowering(limits);
  try {
    for (const input of node.inputs) lowering.result(input);
    lowerNode(lowering, node);
    return true;
  } catch (error) {
    if (error instanceof UnsupportedError) return false;
    throw error;
  }
};
