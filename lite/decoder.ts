/** Gives a causal Transformer a key-value cache. The file holds the plain model, which any runtime can run. */
import { UnsupportedError } from '../runtime/core/errors.ts';
import { cpuEvaluate } from '../runtime/device/cpu.ts';
import { cacheLauncherFor } from '../runtime/device/wasm/launchers/float/cache.ts';
import { addLaunchers } from '../runtime/device/wasm/launchers/index.ts';
import { describeNode, type Network } from '../runtime/graph/graph.ts';
import { optimize } from '../runtime/graph/passes/index.ts';
import { replay } from '../runtime/graph/rewrite.ts';
import { trace } from '../runtime/graph/trace.ts';
import { apply } from '../runtime/ops/builder.ts';
import { defer } from '../runtime/ops/composites/control.ts';
import type { Node } from '../runtime/ops/primitives/index.ts';
import { isStoredWeights } from '../runtime/ops/primitives/quantized.ts';
import { literal, type Value } from '../runtime/ops/value.ts';

const PAST = { name: 'past', dtype: 'int32', shape: [] } as const;

/** Any other product of two computed tensors might mix positions, and would see none of the earlier ones. */
function checkCausal(node: Node): void {
  const [query, key, , mask] = node.inputs;
  const isCausal =
    node.op === 'attention'
      ? !mask &&
        query.dtype === 'float32' &&
        query.size(-2) === key.size(-2) &&
        (node.attrs.causal || key.size(-2) === 1)
      : node.op !== 'matmul' || [query, key].some((x) => x.constant || isStoredWeights(x));
  if (!isCausal)
    throw new UnsupportedError(`${describeNode(node)}: only plain causal attention in float32 can be cached`);
}

/** Attention shows itself as causal only once the length is known, so it is replaced anew for each length. */
export function withCache(network: Network, capacity: number): Network {
  addLaunchers(cacheLauncherFor);
  const graph = optimize(network.graph, cpuEvaluate);
  const caches: Value[] = [];
  function body([past, ...args]: readonly Value[]): Value[] {
    const types = args.map((x) => ({ dtype: x.dtype, shape: x.sizes() }));
    const fixed = trace(types, (inputs) => replay(graph, inputs), cpuEvaluate);
    let count = 0;
    const results = replay(optimize(fixed, cpuEvaluate), args, (node, inputs) => {
      checkCausal(node);
      if (node.op !== 'attention') return undefined;
      caches[count] ??= literal([count], 'int32');
      return [
        apply('cachedAttention', [...inputs, past], { scale: node.attrs.scale, capacity, cache: caches[count++] }),
      ];
    });
    if (!count) throw new UnsupportedError('the model has no attention whose keys and values could be cached');
    return results;
  }
  const types = [...graph.inputs.map(({ type }) => type), PAST];
  const cached = trace(
    types,
    (inputs) => defer([...inputs.slice(-1), ...inputs.slice(0, -1)], graph.outputs.length, body),
    cpuEvaluate,
  );
  return { ...network, graph: cached, inputs: [...network.inputs, PAST] };
}
