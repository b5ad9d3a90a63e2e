/** The near end of the pipe: it starts a sidecar, and notices when that dies or hangs. */
import type { MessagePort } from 'node:worker_threads';
import { DeviceError } from '../../core/errors.ts';
import { builtinNow, denoAllows, environmentVariable, isDeno } from '../../core/host.ts';
import { checkNumber } from '../../core/options.ts';
import type { AcceleratorKind } from '../driver.ts';
import type { Channel } from './channel.ts';
import { Frames } from './messages.ts';

const DEFAULT_TIMEOUT_SECONDS = 60;

/**
 * A thread owns the child process, so that replies arrive while the application's thread is blocked. It passes bytes
 * both ways, and at last a text that says how the child ended. Anything but bytes tells it to kill the child.
 */
const RELAY = `
const { port, posted, command, args, env } = require('node:worker_threads').workerData;
const post = (news) => {
  port.postMessage(news);
  Atomics.add(posted, 0, 1);
  Atomics.notify(posted, 0);
};
try {
  const stdio = ['pipe', 'pipe', 'pipe', 'pipe'];
  const child = require('node:child_process').spawn(command, args, { env, stdio, windowsHide: true });
  let printed = '';
  for (const stream of child.stdio) stream?.on('error', () => {});
  for (const stream of [child.stdout, child.stderr]) stream?.on('data', (text) => (printed = (printed + text).slice(-600)));
  child.stdio[3]?.on('data', (chunk) => post(new Uint8Array(chunk)));
  child.on('error', ({ message }) => post('could not start: ' + message));
  child.on('close', (code, signal) => {
    const ending = signal ? 'was killed by ' + signal : 'exited with code ' + code;
    post(printed.trim() ? ending + ', after printing: ' + printed.trim() : ending);
    port.close();
  });
  port.on('message', (frame) => (frame ? child.stdin.write(frame) : child.kill('SIGKILL')));
} catch ({ message }) {
  post('could not start: ' + message);
}`;

type News = Uint8Array | string;

function need<Name extends 'worker_threads' | 'module'>(name: Name) {
  const module = builtinNow(name);
  if (!module) throw new DeviceError('it needs Node 20.16 or later');
  return module;
}

/** Saves starting a process that could only say the same. */
function checkInstalled(require: NodeJS.Require, name: string): void {
  try {
    require.resolve(name);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') return;
    throw new DeviceError(`the package "${name}" is missing; run npm install ${name}`);
  }
}

/** The arguments that make this runtime run the sidecar. */
function sidecarArguments(kind: AcceleratorKind): string[] {
  if (!denoAllows({ name: 'run' }) || !denoAllows({ name: 'env' })) {
    throw new DeviceError('it needs a sidecar process; start Deno with --allow-run, --allow-env and --allow-read');
  }
  const here = import.meta.url;
  const isSource = here?.endsWith('.ts');
  // A bundler may have moved this code, so the program is found by the package's name.
  const require = need('module').createRequire(here ?? process.argv[1]);
  const path = isSource ? 'runtime/device/sidecar/main.ts' : 'dist/bin/sidecar.js';
  const program = require.resolve('spore-ml/package.json').replace(/package\.json$/, path);
  if (isDeno) return ['run', '--allow-all', '--no-lock', '--unstable-webgpu', program];
  checkInstalled(need('module').createRequire(program), kind === 'gpu' ? 'webgpu' : 'koffi');
  const isLoader = (flag = '') => /^--(import|require|loader)$/.test(flag);
  const loaders = process.execArgv.filter((flag, i, all) => isLoader(flag.split('=')[0]) || isLoader(all[i - 1]));
  return [...(isSource ? loaders : []), program];
}

function timeoutSeconds(): number {
  const setting = environmentVariable('SPORE_DEVICE_TIMEOUT');
  return setting ? checkNumber('SPORE_DEVICE_TIMEOUT', Number(setting), 0.001, 1e6) : DEFAULT_TIMEOUT_SECONDS;
}

export class Sidecar implements Channel {
  readonly #blocks: boolean;
  readonly #port: MessagePort;
  readonly #posted = new Int32Array(new SharedArrayBuffer(4));
  readonly #frames = new Frames();
  #reply: Uint8Array | undefined;
  #failure: string | undefined;
  #wake = () => {};

  constructor(kind: AcceleratorKind, blocks: boolean) {
    const args = [...sidecarArguments(kind), String(process.pid)];
    const { MessageChannel, Worker } = need('worker_threads');
    const { port1, port2: port } = new MessageChannel();
    const workerData = { port, posted: this.#posted, command: process.execPath, args, env: { ...process.env } };
    const relay = new Worker(RELAY, { eval: true, execArgv: [], workerData, transferList: [port] });
    relay.on('error', ({ message }) => this.#hear(`could not start: ${message}`)).unref();
    if (!blocks) port1.on('message', (news) => this.#hear(news)).unref();
    [this.#blocks, this.#port] = [blocks, port1];
  }

  get isOpen(): boolean {
    if (this.#blocks) this.#catchUp();
    return !this.#failure;
  }

  exchange(frame: Uint8Array): Uint8Array | Promise<Uint8Array> {
    const seconds = timeoutSeconds();
    const giveUp = () =>
      this.#hear(`gave no answer in ${seconds} s and was stopped (SPORE_DEVICE_TIMEOUT sets the limit)`);
    this.#port.postMessage(frame, [frame.buffer as ArrayBuffer]);
    return this.#blocks ? this.#block(1000 * seconds, giveUp) : this.#wait(1000 * seconds, giveUp);
  }

  close(): void {
    this.#hear('was closed');
  }

  get #isSettled(): boolean {
    return Boolean(this.#reply ?? this.#failure);
  }

  #block(milliseconds: number, giveUp: () => void): Uint8Array {
    const deadline = performance.now() + milliseconds;
    for (let seen = this.#catchUp(); !this.#isSettled; seen = this.#catchUp()) {
      if (Atomics.wait(this.#posted, 0, seen, deadline - performance.now()) === 'timed-out') giveUp();
    }
    return this.#take();
  }

  /** The timer is what keeps the application alive meanwhile. */
  async #wait(milliseconds: number, giveUp: () => void): Promise<Uint8Array> {
    // An application that was busy past the limit first gets a turn to read the answer.
    let timer = setTimeout(() => {
      timer = setTimeout(giveUp, 100);
    }, milliseconds);
    while (!this.#isSettled) await new Promise<void>((resolve) => (this.#wake = resolve));
    clearTimeout(timer);
    return this.#take();
  }

  #take(): Uint8Array {
    const reply = this.#reply;
    this.#reply = undefined;
    if (!reply) throw new DeviceError(`the sidecar process ${this.#failure}`);
    return reply;
  }

  /** Hears all that the relay has posted, and gives the count from before that. */
  #catchUp(): number {
    const seen = Atomics.load(this.#posted, 0);
    const next = () => need('worker_threads').receiveMessageOnPort(this.#port);
    for (let item = next(); item; item = next()) this.#hear(item.message);
    return seen;
  }

  #hear(news: News): void {
    if (this.#failure) return;
    if (typeof news === 'string') {
      this.#failure = news;
      this.#port.postMessage(null);
    } else {
      try {
        for (const frame of this.#frames.push(news)) this.#reply = frame;
      } catch {
        this.#hear('sent something that is no message');
      }
    }
    this.#wake();
  }
}
