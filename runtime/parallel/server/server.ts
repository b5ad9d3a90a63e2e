/** A parameter server: it holds some weights with their optimiser state, and updates each once all workers have pushed. */
import { SporeError } from '../../core/errors.ts';
import type { NDArray } from '../../core/ndarray.ts';
import { scoped } from '../../tensor/eager.ts';
import { jit } from '../../tensor/jit.ts';
import { RowTensor } from '../../tensor/row-tensor.ts';
import { addGradients, densify, type Gradient } from '../../tensor/tape.ts';
import { compute, Tensor } from '../../tensor/tensor.ts';
import { tensorsIn } from '../../tensor/tree.ts';
import { ANYONE } from '../communication/backend.ts';
import { receiveMessage, sendMessage } from '../communication/exchange.ts';
import { world } from '../communication/world.ts';
import { decode, encode, type Push, type Reply, type Request, type Rule, runProgram } from './protocol.ts';

type Update = (gradients: (Tensor | RowTensor)[], supplied: Tensor[], divisor: number) => void;

const reply = (worker: number, message: Reply = {}) => sendMessage(worker, encode(message));

class Store {
  readonly #tensors = new Map<number, Tensor>();
  readonly #updates = new Map<number, Update>();
  /** For each weight, this step's pushes by their workers. */
  readonly #pushes = new Map<number, Map<number, Push>>();

  handle(worker: number, request: Request): void {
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
    return this.#tensors.get(key) as Tensor;
  }

  #lookUp(key: number, indices: NDArray | undefined): Reply {
    if (!indices) return { array: this.#tensor(key).array() };
    try {
      const rows = compute(() => this.#tensor(key).operand.gather(Tensor.adopt(indices).operand));
      const array = rows.array();
      rows.dispose();
      return { array };
    } catch (error) {
      // An index out of range is the worker's mistake, and is reported there.
      if (error instanceof SporeError) return { error: error.message };
      throw error;
    }
  }

  #compile({ program, gradient: { dtype }, kept }: Rule): Update {
    const toGradient = (part: Tensor | RowTensor): Gradient =>
      part instanceof RowTensor
        ? { indices: part.indices.operand, rows: part.values.operand.cast(dtype) }
        : part.operand.cast(dtype);
    return jit<Update>((gradients, supplied, divisor) =>
      scoped(() => {
        const slots = kept.map((key) => this.#tensor(key).slot);
        const state = slots.map((slot) => slot.read());
        const sum = gradients.map(toGradient).reduce((total, part) => addGradients(total, part, state[0]));
        const inputs = [densify(sum, state[0]).div(divisor), ...state, ...supplied.map(({ operand }) => operand)];
        for (const [i, value] of runProgram(program, inputs).entries()) slots[i].write(value);
      }),
    );
  }

  #collect(worker: number, push: Push): void {
    const pushes = (this.#pushes.get(push.key) ?? new Map<number, Push>()).set(worker, push);
    this.#pushes.set(push.key, pushes);
    if (pushes.size < world().size) return;
    this.#pushes.delete(push.key);
    // In the order of the ranks, the sum has the same bits in every run.
    const all = [...pushes].sort(([a], [b]) => a - b).map(([, each]) => each);
    const weight = this.#tensor(push.key);
    const gradients = all.map(({ values, indices }) =>
      indices ? new RowTensor(Tensor.adopt(indices), Tensor.adopt(values), weight.shape) : Tensor.adopt(values),
    );
    const supplied = all[0].supplied.map(Tensor.adopt);
    if (!push.skips) (this.#updates.get(push.key) as Update)(gradients, supplied, push.divisor);
    for (const tensor of tensorsIn([gradients, supplied])) tensor.dispose();
    const array = push.wantsWeight ? weight.array() : undefined;
    for (const rank of pushes.keys()) reply(rank, { array });
  }
}

/** Returns when all workers have ended. */
export function serve(): void {
  const store = new Store();
  for (let message = receiveMessage(ANYONE); message; message = receiveMessage(ANYONE))
    store.handle(message.from, decode<Request>(message.bytes));
}
