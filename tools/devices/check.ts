/** Runs the table of operator cases on an accelerator and on WebAssembly, and compares. */
import { isFloat } from '../../runtime/core/dtype.ts';
import { formatType, type NDArray } from '../../runtime/core/ndarray.ts';
import { cpuEvaluate, openCpu } from '../../runtime/device/cpu.ts';
import { AcceleratedSession } from '../../runtime/device/offload/accelerated.ts';
import type { Accelerator } from '../../runtime/device/offload/accelerator.ts';
import { Session } from '../../runtime/device/session.ts';
import type { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { addTrainingKernels } from '../../runtime/device/wasm/launchers/training/index.ts';
import { trace } from '../../runtime/graph/trace.ts';
import type { Value } from '../../runtime/ops/value.ts';

/** As test/kernels/harness.ts describes it. */
interface Case {
  readonly name: string;
  readonly inputs: readonly NDArray[];
  readonly body: (...inputs: Value[]) => Value | Value[];
  readonly tolerance?: number;
  readonly relative?: number;
  readonly absolute?: number;
  readonly offByOne?: number;
}

export interface GroupOutcome {
  readonly group: string;
  /** Only cases in which the accelerator ran a node pass or fail. It declined the others, or they need no kernel. */
  readonly passed: number;
  readonly declined: number;
  readonly failures: readonly string[];
  /** The primitives that it ran. */
  readonly kernels: readonly string[];
}

/** The build bundles the tests' own table beside the command. */
const TABLE = import.meta.url.endsWith('.ts') ? '../../test/kernels/cases/index.ts' : './operator-cases.js';

/** Accelerators sum in other orders, and round their functions less carefully. */
const TOLERANCES: Readonly<Record<string, number>> = { float16: 1e-2, bfloat16: 6e-2 };
const LEAST_TOLERANCE = 1e-4;
const LEAST_ABSOLUTE = 1e-6;

/** How far an element may be from the expected one. */
function allowanceOf({ tolerance = 0, relative, absolute = 0, offByOne }: Case, { dtype, data }: NDArray) {
  if (!isFloat(dtype)) return () => (offByOne ? 1 : 0);
  const share = Math.max(relative ?? tolerance, TOLERANCES[dtype] ?? LEAST_TOLERANCE);
  if (relative !== undefined) return (x: number) => share * Math.abs(x) + Math.max(absolute, LEAST_ABSOLUTE);
  const largest = (data as Float32Array).reduce(
    (most, x) => (Number.isFinite(x) ? Math.max(most, Math.abs(x)) : most),
    0,
  );
  return () => share * largest + LEAST_ABSOLUTE;
}

export function findDifference(example: Case, actual: NDArray, expected: NDArray): string | undefined {
  if (formatType(actual) !== formatType(expected)) return `it gives ${formatType(actual)}, not ${formatType(expected)}`;
  const allowance = allowanceOf(example, expected);
  for (const [i, wanted] of expected.data.entries()) {
    const got = actual.data[i];
    if (got === wanted || Object.is(got, wanted)) continue;
    const isNear = Number.isFinite(wanted) && Math.abs(Number(got) - Number(wanted)) <= allowance(Number(wanted));
    if (!isNear) return `element ${i} is ${got}, not ${wanted}`;
  }
  return undefined;
}

/** The primitives that the accelerator ran. Throws if the answers differ. */
async function checkCase(example: Case, accelerator: Accelerator, cpu: WasmDevice): Promise<string[]> {
  const types = example.inputs.map(({ dtype, shape }) => ({ dtype, shape }));
  const graph = trace(types, (values) => [example.body(...values)].flat());
  const session = new AcceleratedSession(graph, accelerator, cpu, false);
  const kernels = session.placement.filter(({ device }) => device !== 'cpu').map(({ kernel }) => kernel);
  const reference = kernels.length ? new Session(graph, cpu, cpuEvaluate) : undefined;
  try {
    if (!reference) return [];
    const results = await session.run(example.inputs);
    for (const [i, expected] of reference.run(example.inputs).entries()) {
      const difference = findDifference(example, results[i], expected);
      if (difference) throw new Error(difference);
    }
    return kernels;
  } finally {
    session.dispose();
    reference?.dispose();
  }
}

/** Visits a list in a scattered order, so that its start is a fair sample. */
const scattered = <T>(items: readonly T[]): T[] =>
  items
    .map((item, i) => ({ item, place: (i * Math.SQRT2) % 1 }))
    .sort((a, b) => a.place - b.place)
    .map(({ item }) => item);

/** Leaves a group once the accelerator has run `sample` of its cases. */
export async function* checkOperators(accelerator: Accelerator, sample = Infinity): AsyncGenerator<GroupOutcome> {
  addTrainingKernels();
  const { device: cpu } = await openCpu({ threads: 1 });
  const { GROUPS }: { GROUPS: Record<string, () => Iterable<Case>> } = await import(TABLE);
  for (const [group, cases] of Object.entries(GROUPS)) {
    const [kernels, failures] = [new Set<string>(), [] as string[]];
    let [passed, declined] = [0, 0];
    for (const example of scattered([...cases()])) {
      if (passed + failures.length >= sample) break;
      try {
        const ran = await checkCase(example, accelerator, cpu);
        for (const kernel of ran) kernels.add(kernel);
        if (ran.length) passed++;
        else declined++;
      } catch (error) {
        failures.push(`${example.name} of ${example.inputs.map(formatType).join(', ')}: ${(error as Error).message}`);
      }
    }
    yield { group, passed, declined, failures, kernels: [...kernels].sort() };
  }
}
