/** Scenarios for a job with parameter servers. */
import * as assert from 'uvu/assert';
import { nn, setAutoParallelContext, setPsContext, Tensor } from '../../index.ts';
import {
  adam,
  batchOf,
  clipping,
  dense,
  Lookup,
  layers,
  momentum,
  Spoiler,
  Tied,
  train,
  trainScaled,
  WORDS,
  weightsOf,
  withEntropy,
  withMse,
} from './scenarios.ts';

setPsContext({ enablePs: true });

const WORD_COLUMNS = ['words', 'labels'];

export const SERVED = {
  'a table that workers look up in, dense weights, and a learning rate that falls'(job) {
    const net = new Lookup().setParamPs();
    const learningRate = new nn.CosineDecayLR(0.001, 0.02, 20);
    const optimizer = new nn.AdamWeightDecay(net.trainableParams(), { learningRate, weightDecay: 0.1, eps: 1e-4 });
    const step = new nn.TrainOneStepCell(withEntropy(net), optimizer);
    train(step, job, WORD_COLUMNS);
    if (job) {
      const elsewhere = [net.embedding.embeddingTable, ...optimizer.getParameters().filter(({ follows }) => follows)];
      assert.is(elsewhere.filter(({ slot }) => slot.remote).length, 1 + 2 * 5);
      assert.throws(() => net(new Tensor([WORDS], { dtype: 'int32' })), /embedding_table/);
    }
    return { ...weightsOf(step), predictions: Array.from(net(batchOf(99).words).data()) };
  },

  'some weights on servers and some not, with clipping, and then another optimiser'(job) {
    if (job) setAutoParallelContext({ parallelMode: 'data_parallel', gradientsMean: true });
    const net = new Lookup();
    for (const cell of [net.embedding, net.head]) cell.setParamPs();
    const first = new nn.TrainOneStepCell(withEntropy(net), momentum(net));
    first.gradReducer = clipping;
    train(first, job, WORD_COLUMNS);
    net.embedding.embeddingTable.setData(net.head.weight);
    const second = new nn.TrainOneStepCell(withEntropy(net), new nn.SGD(net.trainableParams()));
    train(second, job, WORD_COLUMNS);
    return weightsOf(net);
  },

  'loss scaling, where one worker overflows'(job) {
    const net = new nn.SequentialCell([dense(), new Spoiler(), dense()]).setParamPs();
    return trainScaled(withMse(net), net, job, job?.size);
  },

  'what a server cannot do is refused by name'(job) {
    const stepOf = (net, optimizer) => new nn.TrainOneStepCell(withEntropy(net.setParamPs()), optimizer(net));
    class Own extends nn.Optimizer {
      construct() {}
    }
    if (job) {
      const own = (net) => new Own(0.1, net.trainableParams());
      assert.throws(() => train(stepOf(new Tied(), adam), job, WORD_COLUMNS), /only rows can be looked up/);
      assert.throws(() => train(stepOf(layers(1), own), job), /built-in optimisers, not Own/);
    }
    return {};
  },
};
