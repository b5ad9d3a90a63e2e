/** The job that this process belongs to. Before `communication.init` it is alone. */
import { CommunicationError } from '../../core/errors.ts';
import { span } from '../../core/shape.ts';
import type { Backend, Group, Membership } from './backend.ts';

export const ALONE: Membership = { rank: 0, size: 1, servers: 0, neighbours: [0], recovers: false, recoveries: 0 };

let current: Backend | undefined;

export function setBackend(next: Backend | undefined): void {
  current = next;
}

export const isInitialized = (): boolean => current !== undefined;

export function backend(): Backend {
  if (!current) throw new CommunicationError('this process is in no job: await communication.init() first');
  return current;
}

export const checkInitialized = (): void => void backend();

export const world = (): Membership => current?.membership ?? ALONE;

export const worldGroup = (): Group => span(0, world().size);

/** For a script that was started by itself. */
export const solitude: Backend = {
  membership: ALONE,
  transfer() {
    throw new CommunicationError('this process is the only one in its job');
  },
  leave() {},
};
