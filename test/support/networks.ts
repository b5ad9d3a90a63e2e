/** Whole networks with seeded weights, exported to ONNX by PyTorch and kept between runs. */
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { shared } from './outside.ts';
import { pythonPackage, runPython } from './python.ts';

const CACHE = fileURLToPath(new URL('../../node_modules/.cache/spore-models', import.meta.url));

export const MAKE_MODELS = shared('tools/make-models.py');
export const TORCHVISION = pythonPackage('torchvision');

/** Of make-models.py: its own four, and further families of torchvision. */
export const FIXED_SIZE = [
  'lenet',
  'mobilenet_v2',
  'resnet50',
  'encoder',
  'squeezenet1_1',
  'mobilenet_v3_small',
  'efficientnet_b0',
  'shufflenet_v2_x0_5',
  'googlenet',
  'regnet_x_400mf',
  'convnext_tiny',
];
/** Of networks.py. */
const DYNAMIC_SIZE = ['transformer', 'segmenter'];

const pathOf = (name) => `${CACHE}/${name}.onnx`;

/** Exports those that are missing, in one process. */
export function exportNetworks(names = [...FIXED_SIZE, ...DYNAMIC_SIZE]) {
  const missing = names.filter((name) => !existsSync(pathOf(name)));
  if (!missing.length) return;
  mkdirSync(CACHE, { recursive: true });
  // Neither another test nor the next run may meet half of a file.
  const drafts = mkdtempSync(`${CACHE}/drafts-`);
  runPython(new URL('networks.py', import.meta.url), [MAKE_MODELS, drafts, ...missing]);
  for (const file of readdirSync(drafts)) renameSync(`${drafts}/${file}`, `${CACHE}/${file}`);
  rmdirSync(drafts);
}

/** The path of a network, which is exported when it is first needed. */
export function exportedNetwork(name) {
  exportNetworks([name]);
  return pathOf(name);
}
