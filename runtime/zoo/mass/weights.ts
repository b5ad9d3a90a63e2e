import { InputError, locate, OptionError } from '../../core/errors.ts';
import { formatShape } from '../../core/shape.ts';
import { setSeed, type Tensor } from '../../tensor/public.ts';
import { loadCheckpoint, saveCheckpoint } from '../../train/checkpoint.ts';
import { configOf, type Settings } from './config.ts';
import { Transformer } from './transformer.ts';

/** A checkpoint also has the state of the optimiser, and of the run. */
const isWeight = (name: string): boolean => /^(embedding$|(en|de)coder[._])/.test(name);

/** The weights in a file, which must have the names and shapes of those in `like`. */
async function weightsIn(file: string, like?: Record<string, Tensor>, owner?: string): Promise<Record<string, Tensor>> {
  const weights = (await loadCheckpoint(file, { choiceFunc: isWeight })) as Record<string, Tensor>;
  const shown = (tensor: Tensor | undefined) => (tensor ? formatShape(tensor.shape) : 'absent');
  const odd = like && Object.keys({ ...like, ...weights }).find((name) => shown(weights[name]) !== shown(like[name]));
  if (!odd) return weights;
  throw locate(new InputError(`"${odd}" is ${shown(weights[odd])} here, and ${shown(like[odd])} in ${owner}`), file);
}

/** The configured network, with the weights of `existed_ckpt`, or else with those that `random_seed` gives. */
export async function loadNetwork(settings: Settings): Promise<Transformer> {
  const { model_config, checkpoint_options } = await configOf(settings);
  setSeed(model_config.random_seed);
  const network = new Transformer(model_config);
  if (!checkpoint_options.existed_ckpt) return network;
  const parameters = Object.fromEntries(network.trainableParams().map((parameter) => [parameter.name, parameter]));
  const weights = await weightsIn(checkpoint_options.existed_ckpt, parameters, 'the network of model_config');
  for (const [name, parameter] of Object.entries(parameters)) parameter.setData(weights[name]);
  return network;
}

/** Writes the mean weights of some checkpoints to a `.npz` file, and gives its path. It reads one at a time. */
export async function averageCheckpoints(files: readonly string[], output: string): Promise<string> {
  if (!Array.isArray(files) || !files.length) throw new OptionError('averageCheckpoints needs a list of checkpoints');
  const means = await weightsIn(files[0]);
  for (let count = 2; count <= files.length; count++) {
    for (const [name, weight] of Object.entries(await weightsIn(files[count - 1], means, files[0]))) {
      means[name] = means[name].add(weight.sub(means[name]).div(count));
    }
  }
  return saveCheckpoint(means, output, { format: 'npz' });
}
