/**
 * A case is `{ name, inputs, body }`: arrays, and a function from as many values to one result or a list.
 * Integers must match the reference exactly. Floats may err by `tolerance` times the largest result or, where a case
 * gives `relative`, each by that part of itself plus `absolute`. `offByOne` is the share of integers that may be 1 off,
 * and `hasKernel` says whether the case must run as it is, or decomposed.
 */
import * as assert from 'uvu/assert';
import { isFloat } from '../../runtime/core/dtype.ts';
import { bytesOf, formatType } from '../../runtime/core/ndarray.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { Lowering } from '../../runtime/device/wasm/lowering.ts';
import { chooseThreads } from '../../runtime/device/wasm/threads.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { decompose } from '../../runtime/graph/rewrite.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { BUILDS, openBuild } from '../support/builds.ts';
import { assertClose } from '../support/compare.ts';
import { guarded } from '../support/guards.ts';
import { runReference } from '../support/reference/index.ts';

const TOLERANCES = { float64: 1e-13, float32: 2e-5, float16: 1e-2, bfloat16: 6e-2 };

/** The kernels that the cases have launched, and those whose jobs were large enough for real threads. */
export const launched = new Set();
export const threaded = new Set();

/** Stands in for a pool of threads, and runs the chunks of a job backwards. */
const backwards = {
  run({ kernel, args, tasks, chunks, scratch, scratchStride }) {
    const edge = (chunk) => Math.floor((chunk * tasks) / chunks);
    for (let i = chunks - 1; i >= 0; i--) kernel(args, edge(i), edge(i + 1), scratch + (i % 2) * scratchStride);
  },
};

/** Runs code in which every job counts as large, so that even a small case is cut into chunks. */
function splittingEveryJob(code) {
  const { launch } = Lowering.prototype;
  Lowering.prototype.launch = function (name, args, workload) {
    launched.add(name);
    launch.call(this, name, args, { ...workload, cycles: Infinity });
  };
  try {
    return code();
  } finally {
    Lowering.prototype.launch = launch;
  }
}

const devices = [];
for (const build of BUILDS) {
  const single = await openBuild(build);
  const { pool } = await chooseThreads(build, 2);
  const watched = {
    run(job, threads) {
      threaded.add(job.name);
      pool.run(job, threads);
    },
  };
  devices.push({ build, single, pair: new WasmDevice(build, watched, 2), split: new WasmDevice(build, backwards, 2) });
}

function runPlain(device, graph, inputs) {
  const plan = device.prepare(graph);
  try {
    return plan.run(inputs);
  } finally {
    plan.dispose();
  }
}

function runGuarded(device, graph, inputs, label) {
  try {
    return runPlain({ prepare: () => guarded((layOut) => device.prepare(graph, layOut)) }, graph, inputs);
  } catch (error) {
    error.message = `${label}: ${error.message}`;
    throw error;
  }
}

export function assertMatches(actual, expected, { tolerance, relative, absolute = 0, offByOne }, label) {
  assert.is(actual.map(formatType).join(), expected.map(formatType).join(), `${label}: types`);
  expected.forEach((wanted, output) => {
    const { dtype, data } = actual[output];
    if (isFloat(dtype) && relative === undefined) {
      assertClose(actual[output], wanted, tolerance ?? TOLERANCES[dtype], label);
      return;
    }
    if (offByOne) {
      const gaps = Array.from(data, (level, i) => Math.abs(level - wanted.data[i])).filter(Boolean);
      const isClose = gaps.length <= 1 + offByOne * data.length && gaps.every((gap) => gap === 1);
      assert.ok(isClose, `${label}: ${gaps.length} of ${data.length} levels are off, the first by ${gaps.slice(0, 8)}`);
      return;
    }
    const isNear = (a, b) => Number.isFinite(b) && Math.abs(a - b) <= relative * Math.abs(b) + absolute;
    const agree = (a, b) => a === b || Object.is(a, b) || (isFloat(dtype) && isNear(a, b));
    const wrong = wanted.data.findIndex((value, i) => !agree(data[i], value));
    if (wrong >= 0) assert.unreachable(`${label}: element ${wrong} is ${data[wrong]}, not ${wanted.data[wrong]}`);
  });
}

export function assertSameBits(actual, expected, label) {
  expected.forEach(({ data }, output) => {
    const [a, b] = [bytesOf(actual[output].data), bytesOf(data)];
    for (let i = 0; i < b.length; i++) if (a[i] !== b[i]) assert.unreachable(`${label}: byte ${i} differs`);
  });
}

export const graphOf = ({ inputs, body }) =>
  trace(
    inputs.map(({ dtype, shape }) => ({ dtype, shape })),
    (values) => [body(...values)].flat(),
  );

const lower = (graph) => decompose(graph, (node) => devices[0].single.accepts(node));

export const runOnBaseline = (inputs, body) => runPlain(devices[0].single, lower(graphOf({ inputs, body })), inputs);

/** Checks a case in each build, on one thread, on two and in small chunks; and then its decomposition. */
export function check(example) {
  const { inputs } = example;
  const name = `${example.name} of ${inputs.map(formatType).join(', ')}`;
  const graph = graphOf(example);
  const [expected, lowered] = [runReference(graph, inputs), lower(graph)];
  if ('hasKernel' in example) assert.is(lowered === graph, example.hasKernel, `${name}: whether it has a kernel`);
  for (const { build, single, pair, split } of devices) {
    const label = `${name} (${build})`;
    const results = runGuarded(single, lowered, inputs, label);
    assertMatches(results, expected, example, label);
    assertSameBits(runPlain(pair, lowered, inputs), results, `${label} on two threads`);
    const inChunks = splittingEveryJob(() => runGuarded(split, lowered, inputs, `${label} in chunks`));
    assertSameBits(inChunks, results, `${label} in chunks`);
  }
  const simplest = decompose(lowered, () => false);
  if (simplest === lowered) return;
  const label = `${name} (as ${nodesOf(simplest).length} simpler nodes)`;
  assertMatches(runGuarded(devices[0].single, simplest, inputs, label), expected, example, label);
}

/** Checks all cases, and reports the first few that fail together. */
export function checkAll(examples) {
  const failures = [];
  let count = 0;
  for (const example of examples) {
    count++;
    try {
      check(example);
    } catch (error) {
      failures.push(error instanceof assert.Assertion ? error.message : `${example.name}: ${error.stack}`);
    }
  }
  assert.ok(count, 'there are no cases');
  assert.not(failures.length, `${failures.length} of ${count} cases fail:\n${failures.slice(0, 12).join('\n')}`);
}
