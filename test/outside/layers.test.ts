import { LAYERS } from '../nn/cases.ts';
import { torchSuite } from '../support/python.ts';
import { compareWithTorch } from './layers/harness.ts';

const test = torchSuite('layers against PyTorch');
compareWithTorch(test, LAYERS, 1e-4);
test.run();
