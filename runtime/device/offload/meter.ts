import { noTraffic } from '../driver.ts';
import type { Answer, Command } from '../sidecar/messages.ts';
import type { Link, Talk } from './accelerator.ts';

/** Counts the traffic of one user of an accelerator, across the lives of its server. */
export class Meter {
  readonly traffic = noTraffic();

  *ask(link: Link, command: Command): Talk<Answer> {
    const answer = yield* link.ask(command);
    for (const key of ['uploads', 'downloads', 'submissions'] as const) this.traffic[key] += answer.traffic[key];
    return answer;
  }
}
