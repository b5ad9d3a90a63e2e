/** MASS against PyTorch, all the way from a record file to one step of training. */
import { dataset, loadCheckpoint, saveCheckpoint, setContext, Tensor } from '../../index.ts';
import { mass } from '../../runtime/zoo/language.ts';
import { LETTERS, lossKeeper, randomNetwork } from '../language/support.ts';
import { collect, subfolder } from '../records/support.ts';
import { assertClose } from '../support/compare.ts';
import { askPython, torchSuite } from '../support/python.ts';

const test = torchSuite('MASS against PyTorch');

const LINES = ['a b c d e f g', 'g e', 'c c a b', 'f a d b e'];
const compare = (actual, expected, label) =>
  assertClose(...[actual, expected].map((x) => new Tensor(x).array()), 1e-4, label);

async function prepare(mode, model, write) {
  const { path } = subfolder();
  const [network, file] = [randomNetwork(model), path('rows.tfrecord')];
  await write(file);
  const [batch] = await collect(new dataset.TFRecordDataset(file).batch(4).createDictIterator());
  const plain = (entries) => Object.fromEntries(entries.map(([name, tensor]) => [name, tensor.toArray()]));
  const weights = plain(network.trainableParams().map((weight) => [weight.name, weight]));
  const settings = {
    dataset_config: { epochs: 1, batch_size: 4, pre_train_dataset: file, test_dataset: file },
    model_config: network.config,
    learn_rate_config: { optimizer: 'momentum', clip_norm: 1e6 },
    checkpoint_options: { existed_ckpt: await saveCheckpoint(network, path('start')), ckpt_path: path('run') },
  };
  return {
    mode,
    network,
    batch,
    settings,
    question: { config: network.config, weights, ...plain(Object.entries(batch)) },
  };
}

test('logits, loss, perplexity and gradients', async () => {
  const cases = [
    await prepare('pynative', {}, (file) => mass.writePairs(LINES, LINES.toReversed(), file, LETTERS, { maxLen: 8 })),
    await prepare('graph', { hidden_act: 'gelu', copying: true }, (file) =>
      mass.writeMonolingual(LINES, file, LETTERS, { maxLen: 8 }),
    ),
  ];
  const questions = cases.map(({ question }) => question);
  const answers = askPython(new URL('mass.py', import.meta.url), questions);
  const { src, prev_opt, target } = cases[0].batch;
  compare(cases[0].network(src, prev_opt).get(target.ne(0)), new Tensor(answers[0].logits).get(target.ne(0)), 'logits');
  for (const [i, { mode, network, settings }] of cases.entries()) {
    setContext({ mode, threads: 1 });
    const [{ loss, perplexity, gradients }, keeper] = [answers[i], lossKeeper()];
    compare(await mass.perplexity(network, settings), perplexity, 'perplexity');
    const state = await loadCheckpoint((await mass.pretrain(settings, { callbacks: [keeper] })).checkpoint);
    compare(keeper.losses, [loss], 'loss');
    // After one step the momentum is the gradient. That of a key's bias is zero, but for rounding.
    for (const [name, gradient] of Object.entries(gradients)) {
      if (!name.endsWith('key.bias')) compare(state[`moments.${name}`].data(), gradient, name);
    }
  }
});

test.run();
