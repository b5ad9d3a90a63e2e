import type { Driver } from '../driver.ts';
import { loadCompiled } from './compiled.ts';
import { openLibrary } from './library.ts';
import { Npu, type Region } from './npu.ts';
import { planGraph } from './plan.ts';

/** AscendCL starts only once in a process. Its calls block, as its state belongs to the thread that made it. */
export async function openAscend(): Promise<Driver<Region>> {
  const npu = new Npu(await openLibrary());
  return {
    adapter: { kind: 'ascend', name: npu.name, isSoftware: false, limits: {} },
    get traffic() {
      return { ...npu.traffic };
    },
    prepare: async (graph) => planGraph(npu, graph),
    loadCompiled: (bytes) => loadCompiled(npu, bytes),
    write: (bytes) => npu.store(bytes),
    read: async (region) => npu.download(region),
    free: (region) => npu.free(region),
    close: () => npu.close(),
  };
}
