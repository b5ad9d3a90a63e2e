/** The far end of the pipe: it carries requests out on a driver. Where WebGPU is the host's own, it runs in the application. */
import { DeviceError } from '../../core/errors.ts';
import { byteLength, storedLength } from '../../core/ndarray.ts';
import { type Graph, nodesOf } from '../../graph/graph.ts';
import { ACCEPTS } from '../accepts.ts';
import type { AcceleratorKind, Driver, DriverPlan } from '../driver.ts';
import { type Answer, type Command, decodeRequest, encode, malformed, PROTOCOL_VERSION } from './messages.ts';
import { fromSubgraph } from './subgraph.ts';

export type OpenDriver = (kind: AcceleratorKind) => Promise<Driver>;

interface Prepared {
  readonly plan: DriverPlan<unknown>;
  readonly inputBytes: readonly number[];
  readonly outputBytes: readonly number[];
}

interface Held {
  readonly buffer: unknown;
  readonly bytes: number;
}

function find<T>(things: ReadonlyMap<number, T>, id: number): T {
  const thing = things.get(id);
  if (!thing) throw malformed(`nothing has the number ${id}`);
  return thing;
}

export class Server {
  readonly #open: OpenDriver;
  readonly #plans = new Map<number, Prepared>();
  readonly #buffers = new Map<number, Held>();
  #driver: Driver | undefined;

  constructor(open: OpenDriver) {
    this.#open = open;
  }

  /** One request at a time. It never rejects: a failure is a reply too. */
  async answer(frame: Uint8Array): Promise<Uint8Array> {
    try {
      const { drop, command } = decodeRequest(frame);
      if (command.verb === 'hello') await this.#greet(command);
      if (!this.#driver) throw malformed('it came before the handshake');
      for (const id of drop) this.#drop(id);
      return encode(await this.#counted(this.#driver, command));
    } catch (error) {
      const { name = 'Error', message = String(error) } = error as Partial<Error>;
      return encode({ error: name, message });
    }
  }

  close(): void {
    for (const id of [...this.#plans.keys(), ...this.#buffers.keys()]) this.#drop(id);
    this.#driver?.close();
    this.#driver = undefined;
  }

  async #greet({ version, device }: Command & { verb: 'hello' }): Promise<void> {
    if (this.#driver) throw malformed('a second handshake');
    if (version !== PROTOCOL_VERSION) {
      const versions = `the sidecar speaks version ${PROTOCOL_VERSION} and the application version ${version}`;
      throw new DeviceError(`${versions}; they must come from the same installation of spore-ml`);
    }
    this.#driver = await this.#open(device);
  }

  async #counted(driver: Driver, command: Command): Promise<Answer> {
    const before = { ...driver.traffic };
    const ports = command.verb === 'load' ? this.#load(driver, command) : undefined;
    const arrays = await this.#carryOut(driver, command);
    const since = (key: keyof typeof before) => driver.traffic[key] - before[key];
    const traffic = { uploads: since('uploads'), downloads: since('downloads'), submissions: since('submissions') };
    return { ports, arrays, traffic, adapter: driver.adapter };
  }

  async #carryOut(driver: Driver, command: Command): Promise<Uint8Array[]> {
    if (command.verb === 'run') return this.#run(command);
    if (command.verb === 'accepts') {
      const { adapter } = driver;
      return [Uint8Array.from(nodesOf(fromSubgraph(command.graph)), (node) => +ACCEPTS[adapter.kind](node, adapter))];
    }
    if (command.verb === 'read') return [await driver.read(find(this.#buffers, command.id).buffer)];
    if (command.verb === 'write') this.#hold(command.id, driver.write(command.bytes), command.bytes.length);
    if (command.verb === 'prepare') await this.#prepare(driver, command.id, fromSubgraph(command.graph));
    return [];
  }

  async #prepare(driver: Driver, id: number, graph: Graph): Promise<void> {
    const plan = await driver.prepare(graph);
    this.#drop(id);
    this.#plans.set(id, { plan, inputBytes: graph.inputs.map(byteLength), outputBytes: graph.outputs.map(byteLength) });
  }

  #load(driver: Driver, { id, bytes }: Command & { verb: 'load' }): Answer['ports'] {
    const plan = driver.loadCompiled?.(bytes);
    if (!plan) throw malformed('this device has no compiled models');
    const { inputs, outputs } = plan;
    this.#drop(id);
    this.#plans.set(id, { plan, inputBytes: inputs.map(storedLength), outputBytes: outputs.map(storedLength) });
    return { inputs, outputs };
  }

  async #run({ id, inputs, outputs }: Command & { verb: 'run' }): Promise<Uint8Array[]> {
    const { plan, inputBytes, outputBytes } = find(this.#plans, id);
    const operands = inputs.map((input) =>
      typeof input === 'number' ? find(this.#buffers, input) : { buffer: input, bytes: input.length },
    );
    if (`${operands.map(({ bytes }) => bytes)}` !== `${inputBytes}` || outputs.length !== outputBytes.length) {
      throw malformed('the operands do not fit the plan');
    }
    const results = await plan.run(
      operands.map(({ buffer }) => buffer),
      outputs.map((output) => output !== null),
    );
    for (const [i, output] of outputs.entries()) if (output !== null) this.#hold(output, results[i], outputBytes[i]);
    return results.filter((_, i) => outputs[i] === null) as Uint8Array[];
  }

  #hold(id: number, buffer: unknown, bytes: number): void {
    this.#drop(id);
    this.#buffers.set(id, { buffer, bytes });
  }

  #drop(id: number): void {
    const held = this.#buffers.get(id);
    if (held) this.#driver?.free(held.buffer);
    this.#plans.get(id)?.plan.dispose();
    this.#buffers.delete(id);
    this.#plans.delete(id);
  }
}
