import { accepts as ascend } from './ascend/accepts.ts';
import type { AcceleratorKind, Accepts } from './driver.ts';
import { accepts as gpu } from './gpu/accepts.ts';

/** These bring the kernels with them, so only the sidecar and what is loaded on demand may import this file. */
export const ACCEPTS: Record<AcceleratorKind, Accepts> = { gpu, ascend };
