/** A checkpoint is a folder with a file for each rank. The slices of a weight are named `weight@0`, `weight@1`, ... */
import { loadCheckpoint, ops, saveCheckpoint, type Tensor } from '../../../index.ts';
import { FormatError, locate, ShapeError } from '../../core/errors.ts';
import { listFolder, makeFolder, removeFile, statPath } from '../../core/files.ts';
import { formatShape, sameShape, span } from '../../core/shape.ts';
import type { PartialConfig } from './config.ts';
import type { Mesh } from './mesh.ts';
import { GPT } from './model.ts';
import type { Weight } from './weights.ts';

const fileOf = (folder: string, rank: number, ranks: number): string => `${folder}/rank_${rank}_of_${ranks}.ckpt`;

const rankCountOf = (name: string): number => Number(/^rank_\d+_of_(\d+)\.ckpt$/.exec(name)?.[1] ?? 0);

/** `weights` are those that fall to this rank to save. Like its own file, those of another split's run give way. */
export async function saveWeights(folder: string, mesh: Mesh, weights: readonly Weight[], step: number): Promise<void> {
  const { size, index } = mesh.tensor;
  const entries = weights.map((data) => ({
    name: size > 1 && data.axis !== undefined ? `${data.name}@${index}` : data.name,
    data,
  }));
  await makeFolder(folder);
  await saveCheckpoint(entries, fileOf(folder, mesh.rank, mesh.size), { appendDict: { step_num: step } });
  for (const name of await listFolder(folder)) {
    if (![0, mesh.size].includes(rankCountOf(name))) await removeFile(`${folder}/${name}`);
  }
}

async function filesOf(path: string): Promise<string[]> {
  if (!(await statPath(path))?.isDirectory()) return [path];
  const counts = [...new Set((await listFolder(path)).map(rankCountOf).filter(Boolean))];
  if (counts.length === 1) return span(0, counts[0]).map((rank) => fileOf(path, rank, counts[0]));
  const problem = counts.length ? `the files of ${counts.join(' and of ')} ranks` : 'no file like rank_0_of_1.ckpt';
  throw locate(new FormatError(`the folder holds ${problem}`), path);
}

function sliceFor(weight: Weight, entries: Record<string, Tensor | undefined>, mesh: Mesh): Tensor {
  const { name, axis = 0, shape } = weight;
  const pieces: Tensor[] = [];
  for (let piece = entries[name] ?? entries[`${name}@0`]; piece; piece = entries[`${name}@${pieces.length}`])
    pieces.push(piece);
  if (!pieces.length) throw new FormatError(`the checkpoint has no "${name}", which the configuration calls for`);
  const [whole, { size, index }] = [ops.concat(pieces, axis), weight.axis === undefined ? mesh.along() : mesh.tensor];
  const wanted = shape.with(axis, shape[axis] * size);
  if (sameShape(whole.shape, wanted)) return whole.narrow(axis, index * shape[axis], shape[axis]);
  throw new ShapeError(
    `"${name}" is ${formatShape(whole.shape)}, but the configuration calls for ${formatShape(wanted)}`,
  );
}

/** Joins the slices that were saved, and cuts those that this rank holds. `model` has `weights` and the others' too. */
export async function loadWeights(path: string, model: GPT, weights: readonly Weight[]): Promise<void> {
  const wanted = new Set(weights.map(({ name }) => name));
  const stemOf = (name: string) => name.split('@')[0];
  const entries: Record<string, Tensor> = {};
  const known = new Set(model.getParameters().map(({ name }) => withoutExpertNumber(name)));
  const choiceFunc = (name: string) => {
    if (/^(embedding|layers|head)\./.test(name) && !known.has(withoutExpertNumber(stemOf(name))))
      throw new FormatError(`the configuration has no place for "${name}"`);
    // A file may hold nothing for this rank, and a filter must leave an entry.
    return wanted.has(stemOf(name)) || name === 'step_num';
  };
  for (const file of await filesOf(path)) Object.assign(entries, await loadCheckpoint(file, { choiceFunc }));
  try {
    for (const weight of weights) weight.setData(sliceFor(weight, entries, model.mesh));
  } catch (error) {
    throw locate(error, path);
  }
}

/** A rank knows only its own experts. Their count shows in the shape of the router. */
const withoutExpertNumber = (name: string): string => name.replace(/experts\.\d+/, 'experts');

/** The whole model, from the folder that training wrote under any split, or from a file of `saveCheckpoint`. */
export async function load(config: PartialConfig, checkpoint: string): Promise<GPT> {
  const model = new GPT(config);
  await loadWeights(checkpoint, model, model.getParameters() as Weight[]);
  return model;
}
