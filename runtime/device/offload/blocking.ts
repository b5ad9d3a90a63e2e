/** Accelerators for the framework. Its calls are synchronous, so each one blocks the thread until the sidecar answers. */
import { DeviceError } from '../../core/errors.ts';
import { hasNodeModules } from '../../core/host.ts';
import { log } from '../../core/log.ts';
import type { AcceleratorKind } from '../driver.ts';
import { encode } from '../sidecar/messages.ts';
import { Sidecar } from '../sidecar/process.ts';
import { toSubgraph } from '../sidecar/subgraph.ts';
import type { WasmDevice } from '../wasm/device.ts';
import { Accelerator, finishNow, KINDS } from './accelerator.ts';
import { graphOfNode } from './partition.ts';
import { SplitDevice } from './plan.ts';

function connect(kind: AcceleratorKind): Sidecar {
  if (hasNodeModules) return new Sidecar(kind, true);
  throw new DeviceError(
    'tensors are read synchronously, and a browser cannot block to wait for a device; use loadModel with its option "device"',
  );
}

const MAX_VERDICTS = 4096;
/** A question that carries weights is not worth remembering. */
const MAX_QUESTION_BYTES = 4096;

/** It asks the sidecar what it accepts: nothing can be imported synchronously, and the kernels would slow every start. */
function createAccelerator(kind: AcceleratorKind): Accelerator {
  const verdicts = new Map<string, boolean>();
  const accelerator: Accelerator = new Accelerator(
    kind,
    () => connect(kind),
    (node) => {
      const command = { verb: 'accepts', graph: toSubgraph(graphOfNode(node)) } as const;
      const ask = () => finishNow(finishNow(accelerator.link()).ask(command)).arrays[0][0] === 1;
      const question = encode({ drop: [], command });
      if (question.length > MAX_QUESTION_BYTES) return ask();
      const key = String.fromCharCode(...question);
      if (verdicts.size >= MAX_VERDICTS) verdicts.clear();
      const verdict = verdicts.get(key) ?? ask();
      verdicts.set(key, verdict);
      return verdict;
    },
  );
  return accelerator;
}

const opened: Partial<Record<AcceleratorKind, SplitDevice>> = {};

/** What is on an accelerator stays there when the CPU's settings change. */
function deviceOf(kind: AcceleratorKind, cpu: WasmDevice): SplitDevice {
  const { accelerator = createAccelerator(kind), meter, mirrors } = opened[kind] ?? {};
  opened[kind] = new SplitDevice(accelerator, cpu, meter, mirrors);
  return opened[kind];
}

/** Throws if the device that is named is absent. `auto` gives nothing instead. */
export function openNow(target: AcceleratorKind | 'auto', cpu: WasmDevice): SplitDevice | undefined {
  if (target !== 'auto') {
    const device = deviceOf(target, cpu);
    finishNow(device.accelerator.claim());
    return device;
  }
  for (const kind of KINDS) {
    const device = deviceOf(kind, cpu);
    const objection = finishNow(device.accelerator.objection());
    if (!objection) return device;
    log.info(objection);
  }
  return undefined;
}
