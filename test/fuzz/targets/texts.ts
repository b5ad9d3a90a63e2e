/** Files that people write. */
import { readCustom } from '../../../lite/custom.ts';
import { readConfig as readQuantizer } from '../../../lite/quantizer/config.ts';
import { settle } from '../../../lite/quantizer/settings.ts';
import { eachLine } from '../../../runtime/core/text.ts';
import { CSVDataset } from '../../../runtime/dataset/sources/csv.ts';
import { parseTlsFile } from '../../../runtime/parallel/communication/cluster/credentials.ts';
import { parseRankTable } from '../../../runtime/parallel/communication/cluster/rank-table.ts';
import { readConfig as readGpt } from '../../../runtime/zoo/gpt/config.ts';
import { configOf } from '../../../runtime/zoo/mass/config.ts';
import { Bpe } from '../../../runtime/zoo/text/bpe.ts';
import { Vocabulary } from '../../../runtime/zoo/text/vocabulary.ts';
import { json, seedsOf, utf8 } from './spelling.ts';

const parsing =
  (parse, use = () => {}) =>
  async (file, { loaded }) => {
    const parsed = await parse(file);
    loaded();
    use(parsed);
  };

const jsonTarget = (parse, ...trees) => ({
  isUntyped: true,
  seeds: () => seedsOf(...trees),
  encode: json,
  open: parsing(parse),
});

/** The tree of a text is its lines, each a list of its words. */
const linesTarget = (open, ...texts) => ({
  seeds: () => seedsOf(...texts.map((text) => text.split('\n').map((line) => line.split(' ')))),
  encode: (lines) => utf8(lines.map((words) => words.join(' ')).join('\n')),
  open,
});

export const custom = jsonTarget(readCustom, { title: 'a', file: 'a.ms', label: ['cat', 2], mean: [0.5], std: [1] });

export const tls = jsonTarget(parseTlsFile, {
  server_cert_path: 's.p12',
  client_cert_path: 'c.p12',
  ca_cert_path: 'ca.crt',
  cipher_list: 'A:B',
  cert_expire_warning_time_in_day: 90,
});

export const ranks = jsonTarget((bytes) => parseRankTable(bytes, 2), {
  server_list: [{ server_id: '127.0.0.1', device: [{ rank_id: '0' }, { rank_id: 1 }] }],
});

export const mass = {
  ...jsonTarget(
    configOf,
    { model_config: { hidden_size: 16, hidden_act: 'gelu', copying: true } },
    { learn_rate_config: { optimizer: 'lamb', lr: 0.1 }, checkpoint_options: { ckpt_path: 'a' } },
  ),
  needsFile: true,
};

const MODEL = 'model_config: { num_layers: &n 2, hidden_size: 8, ffn_hidden_size: 8, num_attention_heads: *n }';

export const gpt = {
  ...linesTarget(
    parsing(readGpt),
    `${MODEL}\noptimizer_config: &o\n  optimizer_type: Came\n  betas: [ 0.9, !!float 0.5 ]`,
    `${MODEL}\ntraining_config:\n  <<: &t { seed: 1 }\n  output_dir: "a"\n  loss_reduction: sum`,
  ),
  needsFile: true,
};

export const quantizer = linesTarget(
  parsing(readQuantizer, (given) => settle({}, given)),
  '[common_quant_param]\nquant_type = WEIGHT_QUANT\nbit_num = 4\n# a\n[mixed_bit_weight_quant_param]\ninit_scale = 0.1',
  '[common_quant_param]\nquant_type = FULL_QUANT\n[full_quant_param]\nper_channel = true\ntarget_device = CPU',
  '[common_quant_param]\nquant_type = FULL_QUANT\n[data_preprocess_param]\ncalibrate_path = "x:a"\nnormalize_std = [1, 2, 3]',
);

export const bpe = linesTarget(
  parsing(
    (bytes) => Bpe.load(eachLine(bytes)),
    (codes) => Bpe.join(codes.apply(['low', 'lower', 'o'])),
  ),
  '#version: 0.2\nl o\nlo w</w>\ne r</w>',
  'l o\nlo w\nlow </w>',
);

export const vocabulary = linesTarget(
  parsing(
    (bytes) => Vocabulary.load(eachLine(bytes)),
    (words) => words.decode(words.shrink(1).encode(['low', 'x'])),
  ),
  'low 5\ner 2\n<unk> 1\nlow 1',
);

export const csv = {
  ...linesTarget(
    async (path, { loaded }) => {
      const rows = new CSVDataset(path, { columnTypes: ['int32', 'float32', 'string'], shuffle: false });
      await rows.getDatasetSize();
      loaded();
      for await (const _ of rows.createTupleIterator({ outputNumpy: true }));
    },
    'id , size , name\n1 , 2.5 ," a ""b"" , c "\n2 , -1e3 , d',
    'sep=;\nid ; size ; name\n1 ; 2,5 ; a\n\n2 ; 1.000,5 ; b',
  ),
  needsFile: true,
};
