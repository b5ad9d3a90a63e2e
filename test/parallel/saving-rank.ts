/** Trains a sharded network, in one pipeline stage or two, and saves it rank by rank and merged. */
import {
  CheckpointConfig,
  communication,
  dataset,
  Model,
  ModelCheckpoint,
  nn,
  saveCheckpoint,
  setAutoParallelContext,
  setContext,
  setSeed,
} from '../../index.ts';

const [folder, stages] = process.argv.slice(2);
setContext({ threads: 1 });
setSeed(1);
await communication.init();
const [rank, pipelineStages] = [communication.getRank(), Number(stages)];
const isAlone = communication.getGroupSize() === 1;
const saveFile = `${folder}/strategy_${rank}.ckpt`;
if (!isAlone)
  setAutoParallelContext({
    parallelMode: 'semi_auto_parallel',
    fullBatch: true,
    pipelineStages,
    strategyCkptConfig: { saveFile },
  });

const net = new nn.SequentialCell([new nn.Dense(4, 8, { activation: 'tanh' }), new nn.Dense(8, 2)]);
if (!isAlone) net[0].shard([null], { parameterPlan: { weight: [2, 1] } });
if (!isAlone) net[1].shard([null], { parameterPlan: { weight: [1, 2] } });
[net[0].pipelineStage, net[1].pipelineStage] = [0, pipelineStages - 1];
const pipeline = new nn.PipelineCell(new nn.WithLossCell(net, new nn.MSELoss()), 2);
const rows = Array.from({ length: 8 }, (_, i) => [
  Float32Array.of(i / 8, 1, -i / 4, 0.5),
  Float32Array.of(Math.sin(i), 1),
]);
const data = new dataset.GeneratorDataset(rows, { columnNames: ['x', 'y'], shuffle: false }).batch(4);
const config = new CheckpointConfig({ integratedSave: false, keepCheckpointMax: 1 });
const optimizer = new nn.Momentum(net.trainableParams(), 0.1, 0.9);
await new Model(pipeline, { optimizer }).train(2, data, {
  callbacks: new ModelCheckpoint({ directory: folder, config }),
});
setAutoParallelContext({ strategyCkptConfig: { saveFile: '' } });
await saveCheckpoint(net, `${folder}/merged_${rank}`);
