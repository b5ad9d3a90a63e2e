import { runAsRank } from './harness.ts';
import { SCENARIOS } from './scenarios.ts';

await runAsRank(SCENARIOS);
