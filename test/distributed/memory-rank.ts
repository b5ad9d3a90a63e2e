/** Trains four wide layers with Adam, in as many stages as there are ranks, and says what that has allocated. */
import { communication, nn, ops, setAutoParallelContext, setContext, setSeed } from '../../index.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';

setContext({ mode: 'graph', threads: 1 });
setSeed(1);
await communication.init();
const pipelineStages = communication.getGroupSize();
setAutoParallelContext({ parallelMode: 'data_parallel', pipelineStages });

const layers = [0, 1, 2, 3].map(() => new nn.Dense(1024, 1024, { hasBias: false }));
for (const [i, layer] of layers.entries()) layer.pipelineStage = i % pipelineStages;
const net = new nn.SequentialCell(layers);
const optimizer = new nn.Adam(net.trainableParams());
const step = new nn.TrainOneStepCell(new nn.PipelineCell(new nn.WithLossCell(net, new nn.MSELoss()), 2), optimizer);
for (let i = 0; i < 2; i++) step(ops.ones([4, 1024]), ops.ones([4, 1024]));

const matrices = step.getParameters().filter(({ ndim, hasInit }) => ndim === 2 && !hasInit);
console.log(JSON.stringify({ made: matrices.reduce((sum, { nbytes }) => sum + nbytes, 0), heap: heap.bytes.length }));
