import { SCENARIOS } from '../distributed/scenarios.ts';
import { compareWithOneProcess } from '../distributed/suite.ts';

compareWithOneProcess(SCENARIOS, 'rank.ts', { ranks: 2, args: ['graph'] });
