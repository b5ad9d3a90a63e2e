/** A parameter server: it holds some weights with their optimiser state, and updates each once all workers have pushed. */
import { SporeError } from '../../core/errors.ts';
import { formatType, type NDArray } from '../../core/ndarray.ts';
import { sameShape } from '../../core/shape.ts';
import type { Gradients } from '../../nn/optim/optimizer.ts';
import { scoped } from '../../tensor/eager.ts';
import { Compiled } from '../../tensor/jit.ts';
import { RowTensor } from '../../tensor/row-tensor.ts';
import { addGradients, densify, type Gradient } from '../../tensor/tape.ts';
import { compute, Tensor } from '../../tensor/tensor.ts';
import { tensorsIn } from '../../tensor/tree.ts';
import { ANYONE, type Message } from '../communication/backend.ts';
import { receiveMessage, sendMessage } from '../communication/exchange.ts';
import { world } from '../communication/world.ts';
import { decodeRequest, encode, malformed, type Push, type Reply, type Rule, runProgram } from './protocol.ts';

type Update = (gradients: Gradients, supplied: readonly Tensor[], divisor: number) => void;

const reply = (worker: number, message: Reply = {}) => sendMessage(worker, encode(message));

function gradientOf({ values, indices }: Push, weight: Tensor): Tensor | RowTensor {
  if (indices) return new RowTensor(Tensor.adopt(indices), Tensor.adopt(values), weight.shape);
  if (sameShape(values.shape, weight.shape)) return Tensor.adopt(values);
  throw malformed(`${formatType(values)} is no gradient of ${formatType(weight)}`);
}

export class Store {
  readonly #tensors = new Map<number, Tensor>();
  readonly #updates = new Map<number, Compiled<Update>>();
  /** For each weight, this step's pushes by their workers. */
  readonly #pushes = new Map<number, Map<number, Push>>();

  handle({ from: worker, bytes }: Message): void {
    const request = decodeRequest(bytes);
    const { key } = request;
    if (request.kind === 'push') this.#collect(worker, request);
    else if (request.kind === 'get') reply(worker, this.#lookUp(key, request.indices));
    else {
      if (request.kind === 'define') this.#updates.set(key, this.#compile(request.rule));
      else if (this.#tensors.has(key)) this.#tensor(key).assignValue(Tensor.adopt(request.array));
      else this.#tensors.set(key, Tensor.adopt(request.array));
      reply(worker);
    }
  }

  #tensor(key: number): Tensor {
    const tensor = this.#tensors.get(key);
    if (!tensor) throw malformed(`the server holds no tensor ${key}`);
    return tensor;
  }

  #lookUp(key: number, indices: NDArray | undefined): Reply {
    const table = this.#tensor(key);
    if (!indices) return { array: table.array() };
    try {
      const rows = compute(() => table.operand.gather(Tensor.adopt(indices).operand));
      const array = rows.array();
      rows.dispose();
      return { array };
    } catch (error) {
      // An index out of range is the worker's mistake, and is reported there.
      if (error instanceof SporeError) return { error: error.message };
      throw error;
    }
  }

  #compile({ program, dtype, kept }: Rule): Compiled<Update> {
    if (!kept.length) throw malformed('a rule has no weight');
    const slots = kept.map((key) => this.#tensor(key).slot);
    const toGradient = (part: Tensor | RowTensor): Gradient =>
      part instanceof RowTensor
        ? { indices: part.indices.operand, rows: part.values.operand.cast(dtype) }
        : part.operand.cast(dtype);
    return new Compiled<Update>((gradients, supplied, divisor) =>
      scoped(() => {
        const state = slots.map((slot) => slot.read());
        const sum = gradients.map(toGradient).reduce((total, part) => addGradients(total, part, state[0]));
        const inputs = [densify(sum, state[0]).div(divisor), ...state, ...supplied.map(({ operand }) => operand)];
        const results = runProgram(program, inputs);
        const [given, needed] = [results, state].map((values) => values.map(formatType).join(', '));
        if (given !== needed) throw malformed(`a rule gives ${given} in place of ${needed}`);
        for (const [i, value] of results.entries()) slots[i].write(value);
      }),
    );
  }

  #update(key: number, ...args: Parameters<Update>): void {
    const update = this.#updates.get(key);
    if (!update) throw malformed(`the server has no rule for tensor ${key}`);
    try {
      update.prepare(args);
    } catch (error) {
      // Attributes differ for each primitive, so only planning finds those of a wrong type.
      throw error instanceof TypeError || error instanceof RangeError ? malformed(`its rule: ${error.message}`) : error;
    }
    update.call(args);
  }

  #collect(worker: number, push: Push): void {
    const pushes = (this.#pushes.get(push.key) ?? new Map<number, Push>()).set(worker, push);
    this.#pushes.set(push.key, pushes);
    if (pushes.size < world().size) return;
    this.#pushes.delete(push.key);
    // In the order of the ranks, the sum has the same bits in every run.
    const all = [...pushes].sort(([a], [b]) => a - b).map(([, each]) => each);
    const weight = this.#tensor(push.key);
    const gradients = all.map((each) => gradientOf(each, weight));
    const supplied = all[0].supplied.map(Tensor.adopt);
    if (!push.skips) this.#update(push.key, gradients, supplied, push.divisor);
    for (const tensor of tensorsIn([gradients, supplied])) tensor.dispose();
    const array = push.wantsWeight ? weight.array() : undefined;
    for (const rank of pushes.keys()) reply(rank, { array });
  }
}

/** Returns when all workers have ended. */
export function serve(): void {
  const store = new Store();
  for (let message = receiveMessage(ANYONE); message; message = receiveMessage(ANYONE)) store.handle(message);
}
