import { test } from 'uvu';
import { assertCollectives } from './cluster/support.ts';

test('collectives and their gradients in a ring of three', () => assertCollectives('ring', 3));
test.run();
