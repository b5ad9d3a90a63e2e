import { SERVED } from '../distributed/served.ts';
import { compareWithOneProcess } from '../distributed/suite.ts';

compareWithOneProcess(SERVED, 'served-rank.ts', { ranks: 2, servers: 2, args: ['pynative', 'graph'] });
