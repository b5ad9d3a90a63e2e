/** Collects the times of nodes over several runs, for tables and for trace viewers. */
import type { Inputs, LoadedModel, NodeTiming } from '../../lite/types.ts';
import { replaceFile } from '../../runtime/core/files.ts';

/** The columns of Lite's benchmark, with times in milliseconds. `percent` is a fraction, as it is there. */
export interface ProfileRow {
  readonly name: string;
  readonly average: number;
  readonly percent: number;
  readonly calledTimes: number;
  readonly totalTime: number;
}

export class Profile {
  readonly #runs: { readonly start: number; readonly nodes: NodeTiming[] }[] = [];

  async record(model: LoadedModel, inputs: Inputs): Promise<void> {
    const start = performance.now();
    this.add(await model.profile(inputs), start);
  }

  add(nodes: NodeTiming[], start = 0): void {
    this.#runs.push({ start, nodes });
  }

  /** The slowest first. */
  rowsBy(key: 'name' | 'operator'): ProfileRow[] {
    const groups = new Map<string, { calledTimes: number; totalTime: number }>();
    let whole = 0;
    for (const node of this.#runs.flatMap(({ nodes }) => nodes)) {
      const { calledTimes, totalTime } = groups.get(node[key]) ?? { calledTimes: 0, totalTime: 0 };
      groups.set(node[key], { calledTimes: calledTimes + 1, totalTime: totalTime + node.duration });
      whole += node.duration;
    }
    const rows = [...groups].map(([name, group]) => {
      return { name, average: group.totalTime / this.#runs.length, percent: group.totalTime / whole, ...group };
    });
    return rows.sort((a, b) => b.totalTime - a.totalTime);
  }

  /** Chrome's trace event format, which counts microseconds. */
  async writeTrace(path: string, title: string): Promise<void> {
    const track = { pid: 1, tid: 1 };
    const slices = this.#runs.flatMap((run, i) =>
      run.nodes.map(({ name, operator, start, duration, ...details }) => {
        const ts = 1000 * (run.start - this.#runs[0].start + start);
        return {
          name: operator,
          cat: 'node',
          ph: 'X',
          ts,
          dur: 1000 * duration,
          ...track,
          args: { node: name, run: i, ...details },
        };
      }),
    );
    const heading = { name: 'process_name', ph: 'M', ...track, args: { name: title } };
    await replaceFile(path, JSON.stringify({ traceEvents: [heading, ...slices], displayTimeUnit: 'ms' }));
  }
}
