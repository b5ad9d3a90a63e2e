/** How a user says that a tensor is to be cut. */
import { OptionError, ShapeError } from '../core/errors.ts';
import { checkCount } from '../core/options.ts';
import { formatShape, product, type Shape } from '../core/shape.ts';

/** The axis of the device matrix that cuts an axis of a tensor; several, the outer first; or 'None'. */
type Alias = string | readonly string[] | null;

/** What calling a Layout gives. */
export class TensorLayout {
  readonly deviceMatrix: readonly number[];
  readonly aliasName: readonly string[];
  /** For each axis of the tensor, the names of the axes that cut it. */
  readonly tensorMap: readonly (readonly string[])[];

  /** @internal */
  constructor({ deviceMatrix, aliasName }: Layout, aliases: readonly Alias[]) {
    [this.deviceMatrix, this.aliasName] = [deviceMatrix, aliasName];
    this.tensorMap = aliases.map((alias) => [alias ?? []].flat().filter((name) => name !== 'None'));
    for (const [i, name] of this.tensorMap.flat().entries()) {
      if (!aliasName.includes(name))
        throw new OptionError(`the layout has no axis "${name}"; it has ${aliasName.join(', ')}`);
      if (this.tensorMap.flat().indexOf(name) < i)
        throw new OptionError(`the axis "${name}" can cut a tensor only once`);
    }
  }

  toString(): string {
    return `(${this.tensorMap.map((names) => names.join('*') || 'None').join(', ')})`;
  }
}

export interface Layout {
  // biome-ignore lint/style/useShorthandFunctionType: it merges with the class
  (...tensorMap: Alias[]): TensorLayout;
}

/** The ranks as a matrix with named axes. Call it with a name for each axis of a tensor: `layout('dp', 'None')`. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the constructor returns a function
export class Layout {
  declare readonly deviceMatrix: readonly number[];
  declare readonly aliasName: readonly string[];

  constructor(deviceMatrix: readonly number[], aliasName: readonly string[]) {
    if (!Array.isArray(deviceMatrix) || !Array.isArray(aliasName) || deviceMatrix.length !== aliasName.length)
      throw new OptionError('a Layout takes a list of sizes, and a list with a name for each');
    for (const size of deviceMatrix) checkCount('each size of a device matrix', size);
    if (aliasName.some((name, i) => !name || name === 'None' || aliasName.indexOf(name) < i))
      throw new OptionError(`the axes of a Layout need distinct names other than "None", not ${aliasName.join(', ')}`);
    const callable = Object.setPrototypeOf(
      (...aliases: Alias[]) => new TensorLayout(layout, aliases),
      Layout.prototype,
    );
    const layout: Layout = Object.assign(callable, { deviceMatrix: [...deviceMatrix], aliasName: [...aliasName] });
    // biome-ignore lint/correctness/noConstructorReturn: this is what makes a layout callable
    return layout;
  }
}

/** Into how many slices each axis of a tensor is cut, or by which axes of a Layout. */
export type Strategy = readonly number[] | TensorLayout;

/** @internal */
export function countsIn(strategy: Strategy): readonly number[] {
  if (strategy instanceof TensorLayout) {
    const { deviceMatrix, aliasName, tensorMap } = strategy;
    return tensorMap.map((names) => product(names.map((name) => deviceMatrix[aliasName.indexOf(name)])));
  }
  if (Array.isArray(strategy)) return strategy.map((count) => checkCount('each count of a strategy', count));
  throw new OptionError("a tensor's strategy is a list of counts such as [2, 1], or what calling a Layout gives");
}

/** @internal */
export function checkDivides(strategy: Strategy, shape: Shape): void {
  const counts = countsIn(strategy);
  if (counts.length === shape.length && counts.every((count, axis) => count === 1 || shape[axis] % count === 0)) return;
  const named = strategy instanceof TensorLayout ? `${strategy} = ` : '';
  throw new ShapeError(`the strategy ${named}${formatShape(counts)} does not divide the shape ${formatShape(shape)}`);
}

/** @internal A strategy at one place in a trace. */
export interface Mark {
  readonly strategy: Strategy;
  readonly isParameter: boolean;
  /** The marks of the same call's operands, itself among them. */
  readonly siblings: readonly Mark[];
}
