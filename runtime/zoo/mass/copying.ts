/**
 * A small model takes long to discover that it can copy from its source. With `copying` it begins by doing so: the last
 * layer looks for its own token in the source, and predicts the one after it.
 */
import { ops, Tensor } from '../../tensor/public.ts';
import type { Transformer } from './transformer.ts';

/** Makes a match stand out among the keys, and what is copied in the stream. */
const [MATCH_GAIN, COPY_GAIN] = [1.2, 2];

/** Gives each token the state of the one before it, to make its key from (as the smeared keys of Olsson et al., 2022). */
export const delayed = (states: Tensor): Tensor =>
  ops.concat([ops.zerosLike(states.get(':, :1')), states.get(':, :-1')], 1);

export function initializeToCopy({ config, decoder, decoderNorm }: Transformer): void {
  const identity = ops.eye(config.hidden_size);
  // Through tied embeddings each input would predict itself. These signs cancel that, and the copies undo them.
  const signs = new Tensor(Array.from({ length: config.hidden_size }, (_, i) => (i % 2 ? -1 : 1)));
  decoderNorm.gamma.setData(signs);
  for (const { cross } of decoder) {
    cross.value.weight.setData(identity);
    cross.output.weight.setData(identity.mul(signs).mul(COPY_GAIN));
  }
  const { query, key } = decoder[decoder.length - 1].cross;
  for (const { weight } of [query, key]) weight.setData(identity.mul(MATCH_GAIN));
}
