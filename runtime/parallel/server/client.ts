/** A worker's view of one weight that a server keeps. All of it works in traces too. */
import { arrayType } from '../../core/dtype.ts';
import { InputError } from '../../core/errors.ts';
import { bytesOf, formatType, type NDArray, type TensorType } from '../../core/ndarray.ts';
import { withRowGradient } from '../../ops/composites/gradient.ts';
import { scalar, type Value } from '../../ops/value.ts';
import { initializer } from '../../tensor/initializer.ts';
import { Parameter } from '../../tensor/parameter.ts';
import { RowTensor } from '../../tensor/row-tensor.ts';
import type { Remote, Slot } from '../../tensor/slot.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { effect, typeOf } from '../collectives.ts';
import type { Message } from '../communication/backend.ts';
import { receiveMessage, sendMessage } from '../communication/exchange.ts';
import { decodeReply, encode, malformed, type Request, type Rule } from './protocol.ts';

/** The tensors that servers keep are numbered in the order in which they went there, which all workers share. */
let nextKey = 0;

let isInForwardPass = false;

/** Runs a step's network, where a whole table that was fetched would miss its gradient. */
export function inForwardPass<T>(code: () => T): T {
  isInForwardPass = true;
  try {
    return code();
  } finally {
    isInForwardPass = false;
  }
}

const arrayAt = ({ dtype, shape }: TensorType, bytes: Uint8Array): NDArray => ({
  dtype,
  shape,
  data: new (arrayType(dtype))(bytes.slice().buffer),
});

export class Served {
  readonly weight: Parameter;
  /** The weight, and then its optimiser state. */
  readonly kept: readonly Parameter[];
  /** For a table of which workers hold no copy: it has no rows, and takes the gradient in the table's place. */
  readonly standIn: Parameter | undefined;
  readonly #server: number;
  readonly #key = nextKey;
  #supplied: readonly Slot[] = [];

  constructor(kept: readonly Parameter[], server: number, isTable: boolean) {
    [this.weight, this.kept, this.#server] = [kept[0], kept, server];
    const { dtype, shape } = this.weight;
    this.standIn = isTable ? new Parameter(initializer(0, shape.with(0, 0), dtype)) : undefined;
    nextKey += kept.length;
  }

  /** Hands the elements and the rule over, which one worker does for all. */
  define(rule: Omit<Rule, 'kept'>): void {
    const kept = this.kept.map((_, i) => this.#key + i);
    for (const [i, parameter] of this.kept.entries()) {
      this.#ask({ kind: 'put', key: kept[i], array: parameter.array() });
      parameter.dispose();
    }
    this.#ask({ kind: 'define', key: this.#key, rule: { ...rule, kept } });
  }

  /** From now on, the server's elements count. `supplied` is what the rule reads besides. */
  attach(supplied: readonly Slot[]): void {
    this.#supplied = supplied;
    for (const [i, parameter] of this.kept.entries()) {
      const remote = this.#remote(parameter, this.#key + i);
      parameter.isCopy = !i && !this.standIn;
      if (parameter.isCopy) parameter.slot.write(remote.read());
      else {
        parameter.dispose();
        parameter.slot.remote = remote;
      }
    }
  }

  /** Brings everything back, as another optimiser needs it. */
  detach(): void {
    for (const parameter of this.kept) {
      const value = parameter.slot.read();
      [parameter.slot.remote, parameter.isCopy] = [undefined, false];
      parameter.slot.write(value);
    }
  }

  push(gradient: Tensor | RowTensor, divisor: number, skips = scalar(0, 'bool')): void {
    const isSparse = gradient instanceof RowTensor;
    const parts = (isSparse ? [gradient.indices, gradient.values] : [gradient]).map(({ operand }) => operand);
    const operands = [skips, ...parts, ...this.#supplied.map((slot) => slot.read())];
    this.#exchange(`push ${this.#key} / ${divisor}`, operands, undefined, ([skipping, ...arrays]) => {
      const [indices, values] = [isSparse ? arrays.shift() : undefined, arrays.shift() as NDArray];
      const how = { divisor, skips: Boolean(skipping.data[0]), wantsWeight: !this.standIn };
      sendMessage(this.#server, encode({ kind: 'push', key: this.#key, indices, values, supplied: arrays, ...how }));
      return undefined;
    });
  }

  /** Waits for the update that `push` asked for. */
  pull(): void {
    const { slot } = this.weight;
    const [updated] = this.#exchange(`pull ${this.#key}`, [], this.standIn ? undefined : slot.type, () =>
      this.#await(),
    );
    if (!this.standIn) slot.write(updated);
  }

  #remote(parameter: Parameter, key: number): Remote {
    const { dtype, shape } = parameter;
    const read = () => {
      if (isInForwardPass)
        throw new InputError(`a server holds "${parameter.name}", so only rows can be looked up; or set sparse: false`);
      return this.#exchange(`get ${key}`, [], { dtype, shape }, () =>
        this.#ask({ kind: 'get', key, indices: undefined }),
      )[0];
    };
    const write = (value: Value) =>
      void this.#exchange(`put ${key}`, [value], undefined, ([array]) => this.#ask({ kind: 'put', key, array }));
    const lookUp = (ids: Value) => {
      const type = { dtype, shape: [...ids.sizes(), ...shape.slice(1)] };
      const [rows] = this.#exchange(`rows ${key}`, [ids], type, ([indices]) =>
        this.#ask({ kind: 'get', key, indices }),
      );
      return withRowGradient(rows, (this.standIn as Parameter).operand, ids, shape[0]);
    };
    return { read, write, lookUp };
  }

  /** A step of a plan that talks to the server. */
  #exchange(
    name: string,
    operands: Value[],
    result: TensorType | undefined,
    talk: (arrays: NDArray[]) => NDArray | undefined,
  ): Value[] {
    const types = operands.map(typeOf);
    return effect(`${name} ${types.map(formatType)}`, operands, result ? [result] : [], (...bytes) => {
      const answer = talk(types.map((type, i) => arrayAt(type, bytes[i])));
      if (!result) return;
      if (!answer || formatType(answer) !== formatType(result))
        throw malformed(`"${this.weight.name}" needs an answer of ${formatType(result)}`);
      bytes[types.length].set(bytesOf(answer.data));
    });
  }

  #ask(request: Request): NDArray | undefined {
    sendMessage(this.#server, encode(request));
    return this.#await();
  }

  #await(): NDArray | undefined {
    const { array, error } = decodeReply((receiveMessage(this.#server) as Message).bytes);
    if (error) throw new InputError(`"${this.weight.name}": ${error}`);
    return array;
  }
}
