/** The conversion of `trainModel`. */

import { locate, OptionError, UnsupportedError } from '../../runtime/core/errors.ts';
import { heed } from '../../runtime/core/pacing.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { readStepMindIR } from '../../runtime/formats/mindir/read-step.ts';
import type { Network } from '../../runtime/graph/graph.ts';
import { decodeMetaGraph } from '../ms/decode.ts';
import { importMs } from '../ms/read.ts';
import { readModelFile, type Source } from '../source.ts';
import { stepOf } from '../train/graphs.ts';
import { TRAINING_IMPORTERS } from '../train/operators.ts';
import { withAllPorts, writeStep } from '../train/write.ts';
import type { Settings } from './options.ts';
import { adaptPorts } from './ports.ts';

/** The new file, with the ports that it has when it is read back. */
export async function convertStep(
  source: Source,
  settings: Settings,
): Promise<Omit<Network, 'graph'> & { bytes: Uint8Array }> {
  const { fmk = 'mindir', inputDataFormat = 'NHWC', optimize } = settings;
  if (fmk !== 'mindir') throw new OptionError('trainModel=true needs fmk=MINDIR');
  const file = await readModelFile(source, settings.decryptKey, settings.signal);
  try {
    if (file.format !== 'mindir') throw new UnsupportedError('trainModel=true takes only MindIR of a training step');
    const step = await readStepMindIR(file.bytes, file);
    await heed(settings.signal);
    const network = adaptPorts(withAllPorts(step, inputDataFormat), { inputDataFormat }, cpuEvaluate);
    const bytes = writeStep(step, network, cpuEvaluate, optimize);
    const { inputs, outputs } = await importMs(stepOf(decodeMetaGraph(bytes)), TRAINING_IMPORTERS);
    return { bytes, inputs, outputs: outputs.slice(0, step.outputs.length) };
  } catch (error) {
    throw locate(error, file.name);
  }
}
