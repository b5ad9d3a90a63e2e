import { OptionError } from '../../core/errors.ts';
import { listFolder, makeFolder, removeFile } from '../../core/files.ts';
import { checkNumber, checkOptions } from '../../core/options.ts';
import type { Cell } from '../../nn/cell.ts';
import { type CheckpointValue, type SaveCheckpointOptions, saveCheckpoint, saveHooks } from '../checkpoint.ts';
import { stateOfCell } from '../resume.ts';
import { Callback, type RunContext } from './callback.ts';

export interface CheckpointSettings
  extends Pick<SaveCheckpointOptions, 'crcCheck' | 'encKey' | 'encMode' | 'integratedSave'> {
  /** The steps between saves: 1 by default, unless seconds are given. */
  readonly saveCheckpointSteps?: number;
  readonly saveCheckpointSeconds?: number;
  /** How many of the newest files stay: 5 by default. */
  readonly keepCheckpointMax?: number;
  /** Training goes on while a file is written. */
  readonly asyncSave?: boolean;
  /** By default the network with its optimiser, which is what resuming needs. */
  readonly savedNetwork?: Cell;
  /** The counters 'epoch_num' and 'step_num', and entries of your own. */
  readonly appendInfo?: readonly ('epoch_num' | 'step_num' | Readonly<Record<string, CheckpointValue>>)[];
  readonly format?: 'ckpt' | 'safetensors';
}

/** When and how ModelCheckpoint saves. */
export class CheckpointConfig {
  readonly settings: CheckpointSettings;

  constructor(settings: CheckpointSettings = {}) {
    const timing = ['saveCheckpointSteps', 'saveCheckpointSeconds', 'keepCheckpointMax'] as const;
    checkOptions('CheckpointConfig', settings, [
      ...timing,
      'asyncSave',
      'savedNetwork',
      'appendInfo',
      'crcCheck',
      'encKey',
      'encMode',
      'format',
      'integratedSave',
    ]);
    for (const name of timing) checkNumber(name, settings[name] ?? 1, name === 'keepCheckpointMax' ? 1 : 0);
    const stray = settings.appendInfo?.find(
      (item) => typeof item === 'string' && !['epoch_num', 'step_num'].includes(item),
    );
    if (stray) throw new OptionError(`appendInfo takes "epoch_num", "step_num" and objects, not "${stray}"`);
    this.settings = { ...settings };
  }
}

interface Saved {
  readonly file: string;
  readonly epoch: number;
  readonly step: number;
}

const FILE_NAME = /^(.*)-(\d+)_(\d+)\.(?:ckpt|safetensors)$/;

/** Saves `<prefix>-<epoch>_<step>.ckpt` during training and at its end, and removes the older files. */
export class ModelCheckpoint extends Callback {
  readonly directory: string;
  /** @internal Which of the runs in the folder this is, once it has begun. */
  run: number | undefined;
  readonly #wantedPrefix: string;
  readonly #settings: CheckpointSettings;
  /** Oldest first. */
  #files: string[] = [];
  #writing: Promise<void> = Promise.resolve();
  #lastStep = -1;
  #lastTime = 0;

  constructor(
    options: { readonly prefix?: string; readonly directory?: string; readonly config?: CheckpointConfig } = {},
  ) {
    checkOptions('ModelCheckpoint', options, ['prefix', 'directory', 'config']);
    super();
    const { prefix = 'CKP', directory = '.', config = new CheckpointConfig() } = options;
    if (!prefix || /[/\\]/.test(prefix))
      throw new OptionError(`the prefix "${prefix}" is no file name; a folder goes in directory`);
    if (!(config instanceof CheckpointConfig)) throw new OptionError('config must be a CheckpointConfig');
    [this.#wantedPrefix, this.directory, this.#settings] = [prefix, directory, config.settings];
  }

  get latestCkptFileName(): string | undefined {
    return this.#files.at(-1);
  }

  /** @internal */
  get key(): CheckpointSettings['encKey'] {
    return this.#settings.encKey;
  }

  /** @internal Takes over the files of the last run with this prefix, and gives them if that is the `expected` one. */
  async adoptRun(expected = 0): Promise<Saved[]> {
    await this.#writing;
    const runs = await this.#runs();
    this.run = Math.max(expected, ...runs.keys());
    const saved = runs.get(this.run) ?? [];
    this.#files = saved.map(({ file }) => file);
    return this.run === expected ? saved : [];
  }

  override async onTrainBegin(context: RunContext): Promise<void> {
    this.run ??= Math.max(-1, ...(await this.#runs()).keys()) + 1;
    [this.#lastStep, this.#lastTime] = [context.originalArgs().curStepNum, performance.now()];
  }

  override async onTrainStepEnd(context: RunContext): Promise<void> {
    const { saveCheckpointSeconds: seconds, saveCheckpointSteps: steps = seconds ? 0 : 1 } = this.#settings;
    const isDue = steps
      ? context.originalArgs().curStepNum % steps === 0
      : seconds && performance.now() - this.#lastTime >= 1000 * seconds;
    if (isDue) await this.#save(context);
  }

  override async onTrainEnd(context: RunContext): Promise<void> {
    if (context.originalArgs().curStepNum !== this.#lastStep) await this.#save(context);
    await this.#writing;
  }

  async #save(context: RunContext): Promise<void> {
    const { trainNetwork, curEpochNum, curStepNum, curStepInEpoch } = context.originalArgs();
    const { savedNetwork, appendInfo = [], keepCheckpointMax = 5, asyncSave } = this.#settings;
    const { crcCheck, encKey, encMode, format, integratedSave } = this.#settings;
    const counters = { epoch_num: curEpochNum, step_num: curStepNum };
    const appended = appendInfo.map((item) => (typeof item === 'string' ? { [item]: counters[item] } : item));
    const appendDict = Object.assign({}, ...appended, savedNetwork ? {} : context.bookmark());
    [this.#lastStep, this.#lastTime] = [curStepNum, performance.now()];
    await this.#writing;
    const name = `${this.#folder}/${this.#numbered(this.run ?? 0)}-${curEpochNum}_${curStepInEpoch}`;
    const saved = saveCheckpoint(stateOfCell(savedNetwork ?? (trainNetwork as Cell)), name, {
      appendDict,
      crcCheck,
      encKey,
      encMode,
      format,
      integratedSave,
    });
    // An old file goes only once a newer one is whole.
    this.#writing = saved.then(async (file) => {
      this.#files = [...this.#files.filter((other) => other !== file), file];
      for (const old of this.#files.splice(0, this.#files.length - keepCheckpointMax)) await removeFile(old);
    });
    // A failure is met when the next save, or the end of the run, waits for this one.
    this.#writing.catch(() => {});
    if (!asyncSave) await this.#writing;
  }

  /** Ranks that hold different parts must not overwrite each other's files. */
  get #folder(): string {
    const own = saveHooks.ownFolder?.(this.#settings.integratedSave ?? true);
    return own && !this.directory.split(/[/\\]/).includes(own) ? `${this.directory}/${own}` : this.directory;
  }

  /** As in MindSpore, a second run in one folder gets the prefix `<prefix>_1`, and so overwrites nothing. */
  #numbered(run: number): string {
    return run ? `${this.#wantedPrefix}_${run}` : this.#wantedPrefix;
  }

  /** The files of each run in the folder, oldest first. */
  async #runs(): Promise<Map<number, Saved[]>> {
    await makeFolder(this.#folder);
    const found = (await listFolder(this.#folder)).flatMap((name) => {
      const [, prefix, epoch, step] = FILE_NAME.exec(name) ?? [];
      const run = prefix === this.#wantedPrefix ? 0 : Number(prefix?.slice(this.#wantedPrefix.length + 1));
      return prefix === this.#numbered(run) ? { name, run, epoch: Number(epoch), step: Number(step) } : [];
    });
    const runs = new Map<number, Saved[]>();
    for (const { name, run, epoch, step } of found.sort((a, b) => a.epoch - b.epoch || a.step - b.step)) {
      runs.set(run, [...(runs.get(run) ?? []), { file: `${this.#folder}/${name}`, epoch, step }]);
    }
    return runs;
  }
}
