import { OptionError } from '../../core/errors.ts';
import { bytesOf } from '../../core/ndarray.ts';
import { checkOptions } from '../../core/options.ts';
import { square } from '../../ops/composites/math.ts';
import { type Init, initializer } from '../../tensor/initializer.ts';
import * as ops from '../../tensor/ops/index.ts';
import { read, real } from '../../tensor/ops/operands.ts';
import { checkPositive } from '../../tensor/ops/options.ts';
import { Parameter } from '../../tensor/parameter.ts';
import { guard, Slot } from '../../tensor/slot.ts';
import { compute, Tensor } from '../../tensor/tensor.ts';
import { STATE } from '../cell/state.ts';
import { Cell } from '../cell.ts';
import { checkChoice, checkCounts, type Typed } from './setup.ts';

function withZeroRow(table: Tensor, row: number): Tensor {
  const { dtype, shape } = table;
  const make = () => {
    const array = table.array();
    bytesOf(array.data.subarray(row * shape[1], (row + 1) * shape[1])).fill(0);
    return array;
  };
  return new Tensor(Slot.lasting({ dtype, shape }, make));
}

abstract class Table extends Cell {
  static override readonly spellings = { embeddingTable: 'embedding_table' };
  /** @internal Casting the rows that are looked up is cheaper than casting the table. */
  static override readonly castsParameters = false;

  readonly vocabSize: number;
  readonly embeddingSize: number;
  embeddingTable: Parameter;

  constructor(
    vocabSize: number,
    embeddingSize: number,
    init: Init = 'normal',
    { dtype, paddingIdx }: EmbeddingOptions,
  ) {
    super();
    checkCounts(new.target.name, { vocabSize, embeddingSize });
    if (paddingIdx !== undefined && !(Number.isInteger(paddingIdx) && paddingIdx >= 0 && paddingIdx < vocabSize))
      throw new OptionError(`${new.target.name}: paddingIdx ${paddingIdx} is none of its ${vocabSize} rows`);
    [this.vocabSize, this.embeddingSize] = [vocabSize, embeddingSize];
    const table = initializer(init, [vocabSize, embeddingSize], dtype);
    this.embeddingTable = new Parameter(paddingIdx === undefined ? table : withZeroRow(table, paddingIdx));
  }

  /** @internal */
  protected rows(ids: Tensor, sparse: boolean): Tensor {
    const [table, { dtype }] = [this.embeddingTable, this[STATE]];
    const lookUp = guard(() => table.slot.remote?.lookUp);
    const rows = lookUp ? compute(() => lookUp(read(ids))) : ops.embedding(ids, table, { sparse });
    return dtype ? ops.cast(rows, dtype) : rows;
  }
}

export interface EmbeddingOptions extends Typed {
  /** How the table begins: normal with a sigma of 0.01 by default. */
  readonly embeddingTable?: Init | undefined;
  /** This row begins as zeros. Unlike PyTorch's, it is trained like any other. */
  readonly paddingIdx?: number | undefined;
  /** In MindSpore, another way to the same result. It makes no difference here. */
  readonly useOneHot?: boolean | undefined;
}

export class Embedding extends Table {
  constructor(vocabSize: number, embeddingSize: number, options: EmbeddingOptions = {}) {
    checkOptions('Embedding', options, ['useOneHot', 'embeddingTable', 'dtype', 'paddingIdx']);
    super(vocabSize, embeddingSize, options.embeddingTable, options);
  }

  construct(ids: Tensor): Tensor {
    return this.rows(ids, false);
  }
}

export interface EmbeddingLookupOptions extends Typed {
  readonly paramInit?: Init | undefined;
  /** Either way, the table is in the CPU's memory. */
  readonly target?: 'CPU' | 'DEVICE' | undefined;
  /** Whether the table's gradient is a RowTensor, as it is by default. */
  readonly sparse?: boolean | undefined;
  /** Longer rows are shortened to this length in the result. The table keeps them. */
  readonly maxNorm?: number | undefined;
}

/** An embedding for large tables, whose gradient holds only the rows that were used. */
export class EmbeddingLookup extends Table {
  readonly sparse: boolean;
  readonly maxNorm: number | undefined;

  constructor(vocabSize: number, embeddingSize: number, options: EmbeddingLookupOptions = {}) {
    checkOptions('EmbeddingLookup', options, ['paramInit', 'target', 'sparse', 'maxNorm', 'dtype']);
    super(vocabSize, embeddingSize, options.paramInit, options);
    const { target = 'CPU', sparse = true, maxNorm } = options;
    checkChoice('EmbeddingLookup', 'target', target, ['CPU', 'DEVICE']);
    if (maxNorm !== undefined) checkPositive('EmbeddingLookup', { maxNorm });
    [this.sparse, this.maxNorm] = [sparse, maxNorm];
  }

  construct(ids: Tensor): Tensor {
    const [rows, limit] = [this.rows(ids, this.sparse), this.maxNorm];
    if (limit === undefined) return rows;
    return real(rows, (v) =>
      v.mul(limit).div(
        square(v)
          .sum(-1, true)
          .maximum(limit ** 2)
          .sqrt(),
      ),
    );
  }
}
