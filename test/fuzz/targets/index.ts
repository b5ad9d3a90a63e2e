/**
 * A target has `seeds()`, each with a `tree` of plain values; `encode(tree)`, which gives a file with correct lengths
 * and checksums; and `open(bytes, { example, dice, loaded })`, which parses it, calls `loaded`, and uses what it holds.
 * With `needsFile` it is given a path. `isUntyped` and `repair` steer the mutator.
 */
const GROUPS = [
  ['ms mindir onnx train', () => import('./models.ts')],
  ['encrypted external', () => import('./containers.ts')],
  ['ckpt safetensors npy npz strategy', () => import('./weights.ts')],
  ['mindrecord tfrecord columns events', () => import('./records.ts')],
  ['quantizer custom gpt mass tls ranks bpe vocabulary csv', () => import('./texts.ts')],
  ['sidecar cluster', () => import('./messages.ts')],
  ['server worker', () => import('./server.ts')],
  ['image', () => import('./images.ts')],
  ['kernel', () => import('./kernel.ts')],
].map(([names, load]) => [names.split(' '), load]);

export const FORMATS = GROUPS.flatMap(([names]) => names);

export async function findTarget(format) {
  const [, load = () => import('./faulty.ts')] = GROUPS.find(([names]) => names.includes(format)) ?? [];
  return (await load())[format];
}
