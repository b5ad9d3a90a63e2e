/** What the samples of the manual take for granted. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { convert } from '../../dist/converter.js';
import { exportModel, mindrecord, nn, ops, zoo } from '../../dist/index.js';
import { echoModel } from '../model/support.ts';
import { ascendEnvironment, compiledModel } from '../support/ascend/index.ts';
import { FASHION, inRepository } from '../support/files.ts';

const once = (make, made?) => () => (made ??= make());
const mindir = (cell, ...inputs) => exportModel(cell, inputs, { fileFormat: 'MINDIR' });
const lenet = once(() => mindir(new zoo.LeNet5(), ops.zeros([1, 1, 32, 32])));
const lenetLite = once(async () => convert(await lenet()));
const range = (count) => Array.from({ length: count }, (_, i) => i);
const WORDS = 'a small fast library reads and writes images , sounds or text .'.split(' ');
const lines = (length) =>
  range(64)
    .map(
      (row) =>
        `${range(length)
          .map((i) => WORDS[(row + i) % WORDS.length])
          .join(' ')}\n`,
    )
    .join('');

function idx(...shape) {
  const header = Buffer.from(Uint32Array.of(0x800 + shape.length, ...shape).buffer).swap32();
  return Buffer.concat([header, Uint8Array.from(range(shape.reduce((a, b) => a * b)), (i) => i % 10)]);
}

/** A sample that quotes one of these names finds the file. A maker gives its content, or writes it with `put`. */
export const FILES = {
  'fashion.mindir': () => readFileSync(FASHION),
  'lenet.mindir': lenet,
  'net.mindir': lenet,
  'fashion.ms': () => convert(FASHION),
  'lenet.ms': lenetLite,
  'net.ms': lenetLite,
  'encoder.onnx': () => echoModel({ ids: ['int64', [-1, -1]] }),
  'net.om': () => compiledModel([['x', 0, 2, 8, [1, 2]]], [['y', 0, 2, 8, [1, 2]]], [1, 0, 0, 1]),
  'train_src.txt': () => lines(13),
  'train_ref.txt': () => lines(3),
  async 'lenet_train.ms'() {
    const net = new zoo.LeNet5();
    const withLoss = new nn.WithLossCell(
      net,
      new nn.SoftmaxCrossEntropyWithLogits({ sparse: true, reduction: 'mean' }),
    );
    const step = new nn.TrainOneStepCell(withLoss, new nn.Momentum(net.trainableParams(), 0.01, 0.9));
    const source = await mindir(step, ops.zeros([32, 1, 32, 32]), ops.zeros([32], { dtype: 'int32' }));
    return convert(source, { trainModel: true });
  },
  async './lenet.js'({ put, spore }) {
    put('lenet.ms', await lenetLite());
    await spore('bundle', 'lenet.ms', '-o', 'lenet.js');
  },
  async 'scale.wasm'({ put, spore, blocks }) {
    put('scale.c', blocks.find(({ language }) => language === 'c').code);
    await spore('kernel', 'build', 'scale.c');
  },
  mnist({ put }) {
    for (const part of ['train', 't10k']) {
      put(`mnist/${part}-images-idx3-ubyte`, idx(32, 28, 28));
      put(`mnist/${part}-labels-idx1-ubyte`, idx(32));
    }
  },
  photos({ put }) {
    for (const i of range(10))
      put(`photos/${i % 2}/${i}.png`, readFileSync(inRepository('examples/fashion/images/coat.png')));
  },
  async 'train-*.tfrecord'({ path }) {
    const writer = new mindrecord.TFRecordWriter(path('train-0.tfrecord'));
    writer.addSchema({ label: { type: 'int32' }, line: { type: 'string' } });
    await writer.writeRawData([{ label: 1, line: 'a' }]);
    await writer.commit();
  },
  'tls.json'({ folder }) {
    const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' });
    openssl(
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout a.key -subj /CN=a -days 365 -out a.pem',
    );
    openssl('pkcs12 -export -in a.pem -inkey a.key -out a.p12 -passout pass:word');
    return JSON.stringify({ server_cert_path: 'a.p12', client_cert_path: 'a.p12', ca_cert_path: 'a.pem' });
  },
};

const SPORE = "const spore = await import('spore-ml');";

/** A line is fitted to one batch. */
const REGRESSION = `${SPORE}
  const rows = Array.from({ length: 32 }, (_, i) => [Float32Array.of(i / 32), Float32Array.of(1)]);
  const data = new spore.dataset.GeneratorDataset(rows, { columnNames: ['x', 'y'] });
  const net = new spore.nn.SequentialCell([new spore.nn.Dense(1, 4), new spore.nn.Dense(4, 1)]);
  const optimizer = new spore.nn.Adam(net.trainableParams());`;
const MODEL = `${REGRESSION}
  const model = new spore.Model(net, { lossFn: new spore.nn.MSELoss(), optimizer, metrics: ['mse'] });`;
/** The variations on distributed.md's script stand in for its last lines. */
const SCRIPT = `${REGRESSION} const { communication, Model, nn, setAutoParallelContext } = spore; const numShards = 2;`;

/**
 * The runs of a page. One with a `section` has the blocks under that heading, and the one without has all others.
 * - `given` is code that comes first.
 * - `ranks` starts it with `spore launch`, and `env` gives more variables.
 * - `needs` is a program or a file from outside.
 * - `command` is for a block that is no program: it is saved as `main.js`, and given to `spore`.
 */
export const RUNS = {
  'docs/ascend.md': [{ needs: '/usr/bin/gcc', env: ascendEnvironment }],
  'docs/browser.md': [{ given: 'const pixels = new Float32Array(1024);' }],
  'docs/c-kernels.md': [
    { needs: '/usr/bin/emcc' },
    { section: 'In model files', needs: '/usr/bin/emcc', command: ['run', FASHION, '--kernel', 'main.js'] },
  ],
  'docs/checkpoints.md': [{ given: `${SPORE} const [net, other] = [new spore.zoo.LeNet5(), new spore.zoo.LeNet5()];` }],
  'docs/cluster.md': [
    { ranks: 2 },
    {
      section: 'TLS',
      needs: '/usr/bin/openssl',
      ranks: 1,
      env: () => ({ CLIENT_PASSWORD: 'word', SERVER_PASSWORD: 'word' }),
    },
  ],
  'docs/devices.md': [
    {
      needs: '/usr/lib/chromium/vk_swiftshader_icd.json',
      env: (driver) => ({ VK_ICD_FILENAMES: driver, SPORE_DEVICE_TIMEOUT: '600' }),
    },
  ],
  'docs/distributed.md': [
    { ranks: 2 },
    {
      section: 'Data parallelism',
      ranks: 2,
      given: `${SCRIPT} await communication.init();
        const [network, weights] = [new nn.WithLossCell(net, new nn.MSELoss()), net.trainableParams()];
        const [x, y] = [spore.ops.ones([2, 1]), spore.ops.ones([2, 1])];`,
    },
    { section: 'Pipelines', ranks: 2, given: SCRIPT },
    { section: 'Parameter servers', ranks: 2, given: SCRIPT, env: () => ({ MS_SERVER_NUM: '1' }) },
    { section: 'Recovery', given: `${MODEL} const [batches, shardId] = [data.batch(8), 0];` },
  ],
  'docs/mindrecord.md': [{ given: 'const jpegBytes = Uint8Array.of(0xff, 0xd8);' }],
  'docs/quantization.md': [{ given: 'const samples = [new Float32Array(1024).fill(1)];' }],
  'docs/sharding.md': [{ ranks: 4 }],
  'docs/summaries.md': [{ given: `${MODEL} const [trainData, testData] = [data.batch(8), data.batch(8)];` }],
};
