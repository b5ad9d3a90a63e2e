/** What carries bytes between the processes of a job. Every call but `rejoin` blocks, so that it can run in a plan. */
import type { DType } from '../../core/dtype.ts';
import { CommunicationError } from '../../core/errors.ts';

/** Ranks of the world, in the order in which their parts are laid out. */
export type Group = readonly number[];

export const REDUCE_OPS = ['sum', 'max', 'min', 'prod'] as const;
export type ReduceOp = (typeof REDUCE_OPS)[number];

export interface Reduction {
  readonly op: ReduceOp;
  readonly dtype: DType;
}

/** The buffer that a collective cuts up or fills holds one block for each member, one after another. */
export type Collective = { readonly group: Group } & (
  | { readonly kind: 'allReduce' | 'reduceScatter'; readonly reduction: Reduction }
  | { readonly kind: 'broadcast'; readonly root: number }
  | { readonly kind: 'allGather' | 'allToAll' }
);

/** Users' tags lie below `gradient`, which is added to them on the way back. */
export const TAGS = {
  gradient: 2 ** 20,
  collective: 2 ** 21,
  server: 2 ** 21 + 1,
  farewell: 2 ** 21 + 2,
  grouping: 2 ** 21 + 3,
  pipeline: 2 ** 22,
};

/** As a server's `from`: whichever worker sends first, however long that takes. */
export const ANYONE = -1;

/** Receives a message, combines it with `own` and sends the outcome on; or any part of that. */
export interface Step {
  readonly from?: number;
  readonly own?: Uint8Array;
  readonly to?: number;
  /** Where the message lies. To be received into, it must be on the heap. Without it, a message may have any length. */
  readonly data?: Uint8Array;
}

/** Messages with one tag arrive in the order in which they were sent. Sending never waits for the receiver. */
export interface Transfer {
  readonly tag: number;
  readonly steps: readonly Step[];
  readonly reduction?: Reduction;
}

export interface Message {
  readonly from: number;
  readonly bytes: Uint8Array;
}

export interface Membership {
  /** Servers are numbered after the workers, from `size` on. */
  readonly rank: number;
  readonly size: number;
  readonly servers: number;
  /** The workers on this machine. */
  readonly neighbours: Group;
  /** Whether a lost worker is waited for, and how many times the job has been made whole again. */
  readonly recovers: boolean;
  readonly recoveries: number;
}

export interface Backend {
  readonly membership: Membership;
  /** In a dry run, collectives give zeros and never come here. */
  readonly isSimulated?: boolean;
  /** Gives the last message that had no `data` to go to; for ANYONE, nothing once all workers have finished. */
  transfer(transfer: Transfer): Message | undefined;
  /** Runs a collective in the back end's own way, if it has one. */
  runNatively?(collective: Collective, input: Uint8Array, output: Uint8Array): boolean;
  /** After a RankLostError: drops every message so far, and waits until the job is whole again. */
  rejoin?(): Promise<void>;
  /** Tells the others that this process has finished. */
  leave(): void;
}

/** With MS_ENABLE_RECOVERY, a worker is lost and may come back. Every transfer fails so until `rejoin`. */
export class RankLostError extends CommunicationError {}

export const leftEarly = (absent: string, waiting: string): string =>
  `${absent} has ended, but ${waiting} still needs it`;

export const waitedTooLong = (absent: string, waiting: string, seconds: number): string =>
  `${waiting} has waited ${seconds} s for ${absent} (MS_RECEIVE_MSG_TIMEOUT)`;
