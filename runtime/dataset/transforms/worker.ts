/** What a worker thread runs. The build bundles this file into a string, so that there is no script to locate. */

import type { MessagePort } from 'node:worker_threads';
import { SporeError } from '../../core/errors.ts';
import { type Limits, setLimits } from '../../core/limits.ts';
import { type Modules, modules } from '../images/modules.ts';
import { type Parcel, pack, unpack } from './parcel.ts';
import { type Job, runJob } from './steps.ts';

export type Order = Omit<Job, 'cells'> & { readonly parcel: Parcel; readonly limits: Limits };

/** The first message has the modules. Each other gets one answer: a parcel, or null where the data is at fault. */
export function serve(port: MessagePort): void {
  port.on('message', (message: Modules | Order) => {
    if (!('parcel' in message)) return Object.assign(modules, message);
    try {
      setLimits(message.limits);
      const parcel = pack(runJob({ ...message, cells: unpack(message.parcel) }));
      return port.postMessage(parcel, [parcel.buffer]);
    } catch (error) {
      if (!(error instanceof SporeError)) throw error;
      return port.postMessage(null);
    }
  });
}
