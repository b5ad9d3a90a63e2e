export interface Task {
  readonly kind: 'forward' | 'backward';
  readonly segment: number;
  readonly microBatch: number;
}

interface Pipeline {
  readonly stages: number;
  /** With more segments than stages, the schedule is interleaved. */
  readonly segments: number;
  readonly microBatches: number;
  readonly scheduler: '1f1b' | 'gpipe';
}

/**
 * All tasks, in an order that each stage follows for its own. As every task comes after those whose results it needs,
 * and sending never waits, no stage can wait for ever.
 */
export function schedule({ stages, segments, microBatches, scheduler }: Pipeline): Task[] {
  // A tick has room for one forward and one backward pass. Interleaving needs the slack of a whole tick for each hop.
  const hop = segments > stages ? 1 : 0.5;
  const pause = scheduler === 'gpipe' ? (microBatches + 2) * segments : 0.25;
  const timed: [number, Task][] = [];
  for (let microBatch = 0; microBatch < microBatches; microBatch++) {
    // Micro-batches enter in rounds of one for each stage, and a round takes a tick for each segment.
    const start = Math.floor(microBatch / stages) * segments + (microBatch % stages);
    for (let segment = 0; segment < segments; segment++) {
      timed.push([start + hop * segment, { kind: 'forward', segment, microBatch }]);
      timed.push([start + hop * (2 * segments - 2 - segment) + pause, { kind: 'backward', segment, microBatch }]);
    }
  }
  return timed.sort(([a], [b]) => a - b).map(([, task]) => task);
}
