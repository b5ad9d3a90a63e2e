/** The activation that a layer is given as an option. */
import { InputError, OptionError } from '../../core/errors.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import type { Cell } from '../cell.ts';
import * as layers from './activation.ts';

export type Activation = (x: Tensor) => Tensor;

const NAMED: Readonly<Record<string, new () => Cell>> = {
  relu: layers.ReLU,
  relu6: layers.ReLU6,
  leakyrelu: layers.LeakyReLU,
  prelu: layers.PReLU,
  elu: layers.ELU,
  celu: layers.CELU,
  selu: layers.SeLU,
  gelu: layers.GELU,
  fast_gelu: layers.FastGelu,
  sigmoid: layers.Sigmoid,
  logsigmoid: layers.LogSigmoid,
  hsigmoid: layers.HSigmoid,
  hswish: layers.HSwish,
  silu: layers.SiLU,
  mish: layers.Mish,
  tanh: layers.Tanh,
  tanhshrink: layers.Tanhshrink,
  hardtanh: layers.Hardtanh,
  hshrink: layers.HShrink,
  softshrink: layers.SoftShrink,
  softsign: layers.Softsign,
  softmax: layers.Softmax,
  softmin: layers.Softmin,
  logsoftmax: layers.LogSoftmax,
  glu: layers.GLU,
};

/** A new activation layer with its defaults, by a name such as 'relu'. */
export function getActivation(name: string): Cell {
  if (Object.hasOwn(NAMED, name)) return new NAMED[name]();
  throw new OptionError(`there is no activation "${name}"; there are ${Object.keys(NAMED).join(', ')}`);
}

export function activationOf(owner: string, given: string | Cell | Activation): Activation {
  const activation = typeof given === 'string' ? getActivation(given) : given;
  if (typeof activation === 'function') return activation as Activation;
  throw new InputError(`${owner}: the activation must be a name such as 'relu', a cell or a function`);
}
