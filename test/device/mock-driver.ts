import { arrayType } from '../../runtime/core/dtype.ts';
import { bytesOf } from '../../runtime/core/ndarray.ts';
import { Session } from '../../runtime/device/session.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';

/** A driver over WebAssembly. `held` is what it has not been told to free, and `state.failure` fails the next run. */
export function mockDriver(state = {}, held = new Set()) {
  const traffic = { uploads: 0, downloads: 0, submissions: 0 };
  const hold = (thing) => held.add(thing) && thing;
  return {
    adapter: { kind: 'gpu', name: 'mock', isSoftware: state.isSoftware ?? false, limits: {} },
    traffic,
    async prepare(graph) {
      const session = hold(new Session(graph, new WasmDevice('baseline')));
      state.prepared = (state.prepared ?? 0) + 1;
      return {
        async run(inputs, kept) {
          const { failure } = state;
          state.failure = undefined;
          if (failure) throw failure;
          traffic.submissions++;
          const arrays = graph.inputs.map(({ dtype, shape }, i) => {
            return { dtype, shape, data: new (arrayType(dtype))((inputs[i].bytes ?? inputs[i]).buffer) };
          });
          return session.run(arrays).map(({ data }, i) => (kept[i] ? hold({ bytes: bytesOf(data) }) : bytesOf(data)));
        },
        dispose: () => held.delete(session) && session.dispose(),
      };
    },
    write: (bytes) => hold({ bytes }),
    read: async ({ bytes }) => bytes,
    free: (buffer) => held.delete(buffer),
    close() {},
  };
}
