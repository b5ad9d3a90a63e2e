/** converter_lite's configuration file: INI text, whose keys are the options of settings.ts in snake_case. */
import { FormatError, locate, OptionError } from '../../runtime/core/errors.ts';
import { findPlace, isLocation } from '../../runtime/core/place.ts';
import { eachLine } from '../../runtime/core/text.ts';
import { oneOf, onlyFalse, type Parser, unbuilt } from '../converter/parsers.ts';
import { copyOf, type Source } from '../source.ts';
import { type Given, QUANTIZE_FLAGS } from './settings.ts';

type Type = NonNullable<Given['quantType']>;

interface Section {
  /** A section for one type is checked under the others too, but has no say there. */
  readonly type?: Type;
  readonly keys: string;
  /** Keys that set nothing. Their parsers refuse the values that ask for what is not built. */
  readonly inert?: Record<string, Parser<unknown>>;
}

const SECTIONS: Record<string, Section> = {
  common_quant_param: {
    keys: 'quant_type bit_num min_quant_weight_size min_quant_weight_channel skip_quant_node enable_encode debug_info_save_path',
    // Nothing here needs a folder for temporary files.
    inert: { workspace: String },
  },
  weight_quant_param: {
    type: 'WEIGHT_QUANT',
    keys: 'per_channel bias_correction',
    inert: { quant_strategy: oneOf({ MAX_MIN: true }, ['GPTQ']), dequant_strategy: unbuilt },
  },
  mixed_bit_weight_quant_param: {
    type: 'WEIGHT_QUANT',
    keys: 'init_scale',
    // The last two only steer the first.
    inert: { auto_tune: onlyFalse, use_cv_data: String, max_iterations: String },
  },
  full_quant_param: {
    type: 'FULL_QUANT',
    keys: 'activation_quant_method bias_correction per_channel',
    inert: { target_device: oneOf({ CPU: true }, ['KIRIN', 'NVGPU', 'DSP', 'ASCEND']) },
  },
  dynamic_quant_param: { type: 'DYNAMIC_QUANT', keys: 'quant_strategy' },
  data_preprocess_param: {
    keys: 'calibrate_path calibrate_size input_type image_to_format normalize_mean normalize_std resize_width resize_height resize_method center_crop_width center_crop_height',
  },
  registry: {
    keys: '',
    inert: { plugin_path: unbuilt, disable_fusion: oneOf({ off: false }, ['on']), fusion_blacklists: unbuilt },
  },
};

const keysOf = ({ keys, inert = {} }: Section): string[] => [...keys.split(' ').filter(Boolean), ...Object.keys(inert)];

const optionOf = (key: string) => key.replace(/_(.)/g, (_, letter) => letter.toUpperCase()) as keyof Given;

function unknownKey(key: string, section: string): OptionError {
  const homes = Object.keys(SECTIONS).filter((name) => keysOf(SECTIONS[name]).includes(key));
  if (homes.length) return new OptionError(`"${key}" belongs in ${homes.map((name) => `[${name}]`).join(' or ')}`);
  const known = section ? ` in [${section}], which has ${keysOf(SECTIONS[section]).join(', ')}` : '';
  return new OptionError(`there is no key "${key}"${known}`);
}

/** Reads a file line by line, and keeps the options of each section. */
class Sections {
  readonly options = new Map<string, Given>();
  readonly #seen = new Set<string>();
  #current = '';

  add(line: string): void {
    const [, title] = /^\[\s*(.*?)\s*]$/.exec(line) ?? [];
    if (title === undefined) this.#addEntry(line);
    else if (Object.hasOwn(SECTIONS, title)) this.#current = title;
    else throw new OptionError(`there is no section [${title}]; there are ${Object.keys(SECTIONS).join(', ')}`);
  }

  #addEntry(line: string): void {
    const [, key, quoted] = /^(.+?)\s*=\s*(.*)$/.exec(line) ?? [];
    if (!key) throw new FormatError(`"${line}" is neither [section] nor key=value`);
    const name = this.#current;
    if (!name || !keysOf(SECTIONS[name]).includes(key)) throw unknownKey(key, name);
    if (this.#seen.has(`${name} ${key}`)) throw new OptionError(`${key} is given twice`);
    this.#seen.add(`${name} ${key}`);
    // Windows' "Copy as path" brings quotes.
    const value = quoted.replace(/"([^"]*)"/g, '$1');
    const [inert, option] = [SECTIONS[name].inert?.[key], optionOf(key)];
    if (!value) return;
    if (inert) inert(value, key);
    else this.options.set(name, { ...this.options.get(name), [option]: QUANTIZE_FLAGS[option](value, key) });
  }
}

/** `type` is the one that a flag asks for, over the file's own. */
function parseConfig(bytes: Uint8Array, type?: Type): Given {
  const sections = new Sections();
  for (const [i, raw] of [...eachLine(bytes)].entries()) {
    const line = raw.trim();
    try {
      if (line && !/^[#;]/.test(line)) sections.add(line);
    } catch (error) {
      throw locate(error, `line ${i + 1}`);
    }
  }
  const quantType = type ?? sections.options.get('common_quant_param')?.quantType;
  if (!quantType) throw new OptionError('it has no quant_type in [common_quant_param]');
  const heeded = [...sections.options].filter(([name]) => (SECTIONS[name].type ?? quantType) === quantType);
  return Object.assign({}, ...heeded.map(([, options]) => options));
}

export async function readConfig(source: Source, type?: Type): Promise<Given> {
  const place = isLocation(source) ? await findPlace(source) : undefined;
  try {
    return parseConfig(place ? await place.read() : copyOf(source), type);
  } catch (error) {
    throw locate(error, place?.name ?? 'configFile');
  }
}
