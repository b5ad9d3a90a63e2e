/** `spore bench train`: one step of training in each mode, beside PyTorch on the same weights and the same batch. */

import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { ops, saveCheckpoint, setSeed } from '../../index.ts';
import { warn } from '../cli/terminal.ts';
import { PYTORCH_RUNNER } from './engines/pytorch.ts';
import { TRAINEES } from './engines/spore-training.ts';
import type { TrainingJob } from './job.ts';
import { type Entrant, race } from './race.ts';
import type { Row } from './report.ts';
import type { SuiteOptions } from './suite.ts';
import { inScratchFolder } from './support.ts';

function hasPyTorch(python: string): boolean {
  const probe = 'import importlib.util as util; exit(not util.find_spec("torch"))';
  if (spawnSync(python, ['-c', probe]).status === 0) return true;
  warn(`PyTorch is left out: ${python} does not have it; --python names another interpreter`);
  return false;
}

export function benchTraining(
  name: TrainingJob['name'],
  options: SuiteOptions & { readonly batch?: number; readonly python: string },
): Promise<Row> {
  const { make, shape, classes } = TRAINEES[name];
  const batch = options.batch ?? TRAINEES[name].batch;
  return inScratchFolder(async (folder) => {
    setSeed(1);
    const appendDict = { x: ops.randn([batch, ...shape]), y: ops.randint(0, classes, [batch]) };
    const path = await saveCheckpoint(make().trainableParams(), join(folder, 'start.npz'), { appendDict });
    const job: TrainingJob = { kind: 'training', name, path, inputs: [] };
    const entrants: Entrant[] = [
      { engine: 'spore', job },
      { engine: 'spore-pynative', job },
    ];
    if (options.peers && hasPyTorch(options.python)) {
      entrants.push({ engine: 'pytorch', job, command: [options.python, '-c', PYTORCH_RUNNER] });
    }
    return { name: `${name}, batch ${batch}`, results: await race(entrants, options) };
  });
}
