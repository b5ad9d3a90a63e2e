/** Imports point one way. `npm run check:imports` enforces it. */

/** Each folder of the runtime may import only itself and those before it. */
const LAYERS = ['core', 'ops', 'graph', 'formats', 'device', 'tensor', 'dataset', 'nn', 'train', 'parallel', 'zoo'];

const LIBRARY = '^(index\\.ts|runtime/|lite/)';

/** The language models are programs like a user's, and may import what a user can. */
const ENTRIES = ['^index\\.ts$', '^lite/converter/index\\.ts$'];

const forbid = (name, from, to) => ({ name, severity: 'error', from, to });
const knowsOnly = (folder, others) =>
  forbid(
    `${folder}-knows-only-lower-layers`,
    { path: `^runtime/${folder}/` },
    { path: LIBRARY, pathNot: [`^runtime/(${[folder, ...others].join('|')})/`, ...(folder === 'zoo' ? ENTRIES : [])] },
  );

module.exports = {
  forbidden: [
    ...LAYERS.map((layer, i) => knowsOnly(layer, LAYERS.slice(0, i))),
    forbid('devices-know-no-format', { path: '^runtime/device/' }, { path: '^runtime/formats/' }),
    forbid(
      'ms-knows-no-device',
      { path: '^lite/ms/' },
      { path: LIBRARY, pathNot: '^(lite/ms|runtime/(core|ops|graph|formats))/' },
    ),
    forbid(
      'formats-keep-apart',
      { path: '^(?:runtime/formats|lite)/(mindir|onnx|ms)/' },
      { path: '^(runtime/formats|lite)/(mindir|onnx|ms)/', pathNot: '/$1/' },
    ),
    forbid(
      'lite-entry-only-runs-ms',
      { path: '^lite/index\\.ts$' },
      {
        path: '^(lite/(converter/|train/|formats|ms/(write|encode))|runtime/(tensor|formats/(mindir|onnx))/)',
        reachable: true,
      },
    ),
    forbid('library-knows-no-tool', { path: LIBRARY }, { path: '^(tools|test|examples)/' }),
    forbid(
      'library-runs-in-browsers',
      { path: LIBRARY },
      { dependencyTypes: ['core'], dependencyTypesNot: ['type-only', 'type-import'] },
    ),
    forbid('imports-resolve', {}, { couldNotResolve: true }),
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
