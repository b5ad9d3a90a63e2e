/** The one table of operator cases. The package ships it, for `spore devices --check`. */
import { ELEMENTWISE } from './elementwise.ts';
import { LINEAR } from './linear.ts';
import { MOVEMENT } from './movement.ts';
import { QUANTIZED } from './quantized.ts';
import { REDUCTIONS } from './reduction.ts';
import { SPATIAL } from './spatial.ts';
import { TRAINING } from './training.ts';

export const GROUPS = { ...ELEMENTWISE, ...MOVEMENT, ...REDUCTIONS, ...LINEAR, ...SPATIAL, ...TRAINING, ...QUANTIZED };
