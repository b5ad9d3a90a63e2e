/** Collectives and messages on bytes. A label says what a rank is doing, and no data moves unless the labels match. */
import { CommunicationError } from '../../core/errors.ts';
import { type Collective, type Group, type Message, type Step, TAGS } from './backend.ts';
import { ringSteps } from './ring.ts';
import { backend, world } from './world.ts';

const encode = (text: string): Uint8Array => new TextEncoder().encode(text);

const textAfter = (tag: number, steps: Step[]): string =>
  new TextDecoder().decode((backend().transfer({ tag, steps }) as Message).bytes);

const labelOf = (claim: string): string => claim.slice(0, claim.lastIndexOf(' on rank '));

/**
 * Returns once the whole group is here. The first and last label in alphabetical order spread to all in log n rounds,
 * so if any two differ, every member knows.
 */
export function agree(group: Group, label: string): void {
  const { rank } = world();
  const member = (distance: number) => group[(group.indexOf(rank) + group.length + distance) % group.length];
  let claims = [`${label} among [${group}] on rank ${rank}`];
  for (let distance = 1; distance < group.length; distance *= 2) {
    const round = [{ data: encode(claims.join('\n')), to: member(distance) }, { from: member(-distance) }];
    const known = [...claims, ...textAfter(TAGS.collective, round).split('\n')].sort();
    claims = [known[0], known[known.length - 1]];
  }
  if (new Set(claims.map(labelOf)).size > 1) throw new CommunicationError(`ranks disagree: ${claims.join(', but ')}`);
}

export function runCollective(collective: Collective, label: string, input: Uint8Array, output: Uint8Array): void {
  agree(collective.group, label);
  if (backend().runNatively?.(collective, input, output)) return;
  const steps = ringSteps(collective, world().rank, input, output);
  const reduction = 'reduction' in collective ? collective.reduction : undefined;
  backend().transfer({ tag: TAGS.collective, steps, reduction });
}

export function sendLabelled(to: number, tag: number, label: string, bytes: Uint8Array): void {
  backend().transfer({ tag, steps: [encode(label), bytes].map((data) => ({ data, to })) });
}

export function receiveLabelled(from: number, tag: number, label: string, into: Uint8Array): void {
  const sent = textAfter(tag, [{ from }]);
  backend().transfer({ tag, steps: [{ from, data: sent === label ? into : undefined }] });
  if (sent === label) return;
  throw new CommunicationError(`ranks disagree: rank ${from} sent ${sent}, but rank ${world().rank} expects ${label}`);
}

/** Between a worker and a server, whose rank is `world().size` and up. */
export function sendMessage(to: number, data: Uint8Array): void {
  backend().transfer({ tag: TAGS.server, steps: [{ data, to }] });
}

/** A server may ask for ANYONE, and gets nothing when the job is over. */
export const receiveMessage = (from: number): Message | undefined =>
  backend().transfer({ tag: TAGS.server, steps: [{ from }] });
