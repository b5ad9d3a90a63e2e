import { arrayType } from '../../runtime/core/dtype.ts';
import { bytesOf } from '../../runtime/core/ndarray.ts';
import { Session } from '../../runtime/device/session.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';

/**
 * A driver over WebAssembly. `held` is what it has not been told to free. `state.onRun` is awaited in each run, and
 * `state.failure` fails the next one. A compiled model gives its one byte of input back.
 */
export function mockDriver(state = {}, held = new Set()) {
  const traffic = { uploads: 0, downloads: 0, submissions: 0 };
  const hold = (thing) => held.add(thing) && thing;
  async function submit() {
    await state.onRun?.();
    const { failure } = state;
    state.failure = undefined;
    if (failure) throw failure;
    traffic.submissions++;
  }
  return {
    adapter: { kind: 'gpu', name: 'mock', isSoftware: state.isSoftware ?? false, limits: {} },
    traffic,
    async prepare(graph) {
      const session = hold(new Session(graph, new WasmDevice('baseline')));
      state.prepared = (state.prepared ?? 0) + 1;
      return {
        async run(inputs, kept) {
          await submit();
          const arrays = graph.inputs.map(({ dtype, shape }, i) => {
            return { dtype, shape, data: new (arrayType(dtype))((inputs[i].bytes ?? inputs[i]).buffer) };
          });
          return session.run(arrays).map(({ data }, i) => (kept[i] ? hold({ bytes: bytesOf(data) }) : bytesOf(data)));
        },
        dispose: () => held.delete(session) && session.dispose(),
      };
    },
    loadCompiled() {
      const ports = [{ name: 'x', dtype: 'uint8', shape: [1] }];
      return { inputs: ports, outputs: ports, run: (inputs) => submit().then(() => inputs), dispose() {} };
    },
    write: (bytes) => hold({ bytes }),
    read: async ({ bytes }) => bytes,
    free: (buffer) => held.delete(buffer),
    close() {},
  };
}
