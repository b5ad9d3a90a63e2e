/** The GPT's logits, gradients and training against PyTorch, from the same weights. */
import { jit, ops, saveCheckpoint, setContext, Tensor, valueAndGrad } from '../../index.ts';
import { gpt } from '../../runtime/zoo/language.ts';
import { CORPUS, GPT2, inFolder, LLAMA, MIXTURE, modelOf } from '../gpt/support.ts';
import { assertClose } from '../support/compare.ts';
import { askPython, torchSuite } from '../support/python.ts';

const test = torchSuite('GPT against PyTorch');

const schedule = { warmup_steps: 2, decay_steps: 3, end_learning_rate: 1e-3 };
const moments = { betas: [0.8, 0.95], eps: 1e-4, learning_rate: 0.01, weight_decay: 0.3 };

const CASES = Object.entries({
  'absolute, tied, AdamW': {
    model_config: GPT2,
    optimizer_config: { ...moments, learning_rate_scheduler_kwargs: schedule },
    training_config: { loss_scale: 1024, grad_clip_kwargs: { clip_value: 0.5 } },
  },
  'rotary, grouped, untied, Came': {
    model_config: LLAMA,
    optimizer_config: { optimizer_type: 'Came', betas: [0.8, 0.9, 0.95], learning_rate: 0.01, weight_decay: 0.3 },
  },
  'experts, SGD': {
    model_config: MIXTURE,
    optimizer_config: {
      ...{ optimizer_type: 'SGD', momentum: 0.5, learning_rate: 0.01, weight_decay: 0.3 },
      learning_rate_scheduler_kwargs: { ...schedule, use_cosine: false },
    },
    training_config: { loss_reduction: 'sum', grad_clip_kwargs: { grad_clip_type: 'GradClipByValue' } },
  },
  'experts that turn no token away, Adam': {
    model_config: { ...LLAMA, num_layers: 1, num_experts: 3, moe_expert_capacity_factor: 2 },
    optimizer_config: { ...moments, optimizer_type: 'Adam', eps: 1e-12 },
  },
}).map(([name, given]) => {
  const training_config = { ...given.training_config, training_iters: 5 };
  const config = gpt.checkConfig({ ...given, training_config, dataset_config: { micro_batch_num: 3 } });
  return { name, config, model: modelOf(config.model_config) };
});

let answers = [];

test.before(() => {
  setContext({ threads: 1 });
  const weightsOf = (model) => Object.fromEntries(model.getParameters().map((each) => [each.name, each.toArray()]));
  const questions = CASES.map(({ config, model }) => ({ config, corpus: CORPUS, weights: weightsOf(model) }));
  answers = askPython(new URL('gpt.py', import.meta.url), questions);
});

const assertLike = ({ shape }, data, expected, tolerance, label) =>
  assertClose({ shape, data }, { shape, data: expected }, tolerance, label);

const windows = (first) => new Tensor(CORPUS.tokens.slice(first, first + 24), { dtype: 'int32' }).reshape([3, 8]);

for (const [i, { name, config, model }] of CASES.entries()) {
  test(`${name}: logits and gradients`, () => {
    const weights = model.setTrain().getParameters();
    function forward(tokens, labels) {
      const logits = model(tokens);
      return [ops.crossEntropy(logits.reshape([24, -1]), labels.flatten()), logits];
    }
    const run = jit(valueAndGrad(forward, { gradPosition: null, weights, hasAux: true }));
    const [[, logits], gradients] = run(windows(0), windows(1));
    assertLike(logits, logits.data(), answers[i].logits, 1e-5, 'logits');
    for (const [j, gradient] of gradients.entries())
      assertLike(gradient, gradient.data(), answers[i].gradients[j], 1e-4, weights[j].name);
  });

  test(`${name}: five steps`, () =>
    inFolder(async (output_dir) => {
      const load_checkpoint = await saveCheckpoint(model, `${output_dir}/start`);
      const training_config = { ...config.training_config, output_dir, load_checkpoint };
      const { losses, checkpoint } = await gpt.train({ ...config, training_config }, { corpus: CORPUS });
      assertLike({ shape: [5] }, losses, answers[i].losses, 1e-5, 'losses');
      for (const [j, weight] of (await gpt.load(config, checkpoint)).getParameters().entries())
        assertLike(weight, weight.data(), answers[i].weights[j], 1e-4, weight.name);
    }));
}

test('bfloat16 rounds, and stays near', () => {
  const logits = modelOf({ ...LLAMA, compute_dtype: 'bfloat16' })(windows(0));
  assertLike(logits, logits.data(), answers[1].logits, 0.05, 'logits');
  assertLike(logits, logits.data(), logits.astype('bfloat16').data(), 0, 'rounded logits');
});

test.run();
