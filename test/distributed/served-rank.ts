import { runAsRank } from './harness.ts';
import { SERVED } from './served.ts';

await runAsRank(SERVED);
