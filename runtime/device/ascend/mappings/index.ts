import type { Node, Op } from '../../../ops/primitives/index.ts';
import { ELEMENTWISE } from './elementwise.ts';
import type { Mapping, Mappings } from './mapping.ts';
import { MOVEMENT } from './movement.ts';
import { PRODUCTS } from './products.ts';
import { REDUCTIONS } from './reduction.ts';

const MAPPINGS: Mappings = { ...ELEMENTWISE, ...MOVEMENT, ...REDUCTIONS, ...PRODUCTS };

export const mappingOf = ({ op }: Node) => MAPPINGS[op] as Mapping<Op> | undefined;
