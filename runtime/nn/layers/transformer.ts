import { InputError } from '../../core/errors.ts';
import { checkOptions } from '../../core/options.ts';
import { span } from '../../core/shape.ts';
import { initializer } from '../../tensor/initializer.ts';
import * as ops from '../../tensor/ops/index.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';
import { CellList } from '../containers.ts';
import { type AttentionMasks, MultiheadAttention } from './attention.ts';
import { Dense, Dropout } from './basic.ts';
import { LayerNorm } from './normalization.ts';
import { checkChoice, checkCounts, type Typed } from './setup.ts';

type Unary = (x: Tensor) => Tensor;

export interface TransformerLayerOptions extends Typed {
  readonly dimFeedforward?: number | undefined;
  readonly dropout?: number | undefined;
  readonly activation?: 'relu' | 'gelu' | Unary | undefined;
  readonly layerNormEps?: number | undefined;
  readonly batchFirst?: boolean | undefined;
  /** Normalises before each part, rather than after its residual. */
  readonly normFirst?: boolean | undefined;
}

const LAYER_OPTIONS = ['dimFeedforward', 'dropout', 'activation', 'layerNormEps', 'batchFirst', 'normFirst', 'dtype'];

type Masks<Names extends string> = { readonly [Name in Names]?: Tensor | undefined };

const ENCODER_MASKS = ['srcMask', 'srcKeyPaddingMask'] as const;
const DECODER_MASKS = ['tgtMask', 'memoryMask', 'tgtKeyPaddingMask', 'memoryKeyPaddingMask'] as const;

type EncoderMasks = Masks<(typeof ENCODER_MASKS)[number]>;
type DecoderMasks = Masks<(typeof DECODER_MASKS)[number]>;

const attentionOf = (width: number, heads: number, { dropout = 0.1, batchFirst, dtype }: TransformerLayerOptions) =>
  new MultiheadAttention(width, heads, { dropout, batchFirst, dtype });

const normOf = (width: number, { layerNormEps = 1e-5, dtype }: TransformerLayerOptions) =>
  new LayerNorm(width, { epsilon: layerNormEps, dtype });

const attend = (attention: MultiheadAttention, x: Tensor, memory: Tensor, masks: AttentionMasks): Tensor =>
  attention(x, memory, memory, { ...masks, needWeights: false })[0];

abstract class TransformerLayer extends Cell {
  static override readonly spellings = { selfAttn: 'self_attn', multiheadAttn: 'multihead_attn' };

  readonly normFirst: boolean;
  selfAttn: MultiheadAttention;
  dense1: Dense;
  dense2: Dense;
  norm1: LayerNorm;
  norm2: LayerNorm;
  dropout: Dropout;
  activation: Unary;
  readonly #args: unknown[];

  constructor(dModel: number, nhead: number, options: TransformerLayerOptions = {}) {
    super();
    const owner = new.target.name;
    checkOptions(owner, options, LAYER_OPTIONS);
    const { dimFeedforward = 2048, dropout = 0.1, activation = 'relu', normFirst = false, dtype } = options;
    [this.#args, this.normFirst] = [[dModel, nhead, options], normFirst];
    this.selfAttn = attentionOf(dModel, nhead, options);
    this.dense1 = new Dense(dModel, dimFeedforward, { dtype });
    this.dense2 = new Dense(dimFeedforward, dModel, { dtype });
    [this.norm1, this.norm2] = [normOf(dModel, options), normOf(dModel, options)];
    this.dropout = new Dropout({ p: dropout });
    this.activation =
      typeof activation === 'function'
        ? activation
        : { relu: ops.relu, gelu: ops.gelu }[checkChoice(owner, 'activation', activation, ['relu', 'gelu'])];
  }

  /** @internal Another layer with the same settings, which begins with the same weights. */
  copy(): this {
    const twin: this = Reflect.construct(this.constructor, this.#args);
    twin.loadStateDict(this.stateDict());
    return twin;
  }

  /** @internal */
  protected residual(x: Tensor, norm: LayerNorm, part: Unary): Tensor {
    const change = this.dropout(part(this.normFirst ? norm(x) : x));
    return this.normFirst ? x.add(change) : norm(x.add(change));
  }

  /** @internal */
  protected feedForward(x: Tensor, norm: LayerNorm): Tensor {
    return this.residual(x, norm, (y) => this.dense2(this.dropout(this.activation(this.dense1(y)))));
  }
}

export class TransformerEncoderLayer extends TransformerLayer {
  construct(src: Tensor, masks: EncoderMasks = {}): Tensor {
    checkOptions('TransformerEncoderLayer', masks, ENCODER_MASKS);
    const own = { attnMask: masks.srcMask, keyPaddingMask: masks.srcKeyPaddingMask };
    return this.feedForward(
      this.residual(src, this.norm1, (x) => attend(this.selfAttn, x, x, own)),
      this.norm2,
    );
  }
}

export class TransformerDecoderLayer extends TransformerLayer {
  multiheadAttn: MultiheadAttention;
  norm3: LayerNorm;

  constructor(dModel: number, nhead: number, options: TransformerLayerOptions = {}) {
    super(dModel, nhead, options);
    this.multiheadAttn = attentionOf(dModel, nhead, options);
    this.norm3 = normOf(dModel, options);
  }

  construct(tgt: Tensor, memory: Tensor, masks: DecoderMasks = {}): Tensor {
    checkOptions('TransformerDecoderLayer', masks, DECODER_MASKS);
    const own = { attnMask: masks.tgtMask, keyPaddingMask: masks.tgtKeyPaddingMask };
    const across = { attnMask: masks.memoryMask, keyPaddingMask: masks.memoryKeyPaddingMask };
    const mixed = this.residual(tgt, this.norm1, (x) => attend(this.selfAttn, x, x, own));
    const informed = this.residual(mixed, this.norm2, (x) => attend(this.multiheadAttn, x, memory, across));
    return this.feedForward(informed, this.norm3);
  }
}

/** Copies of a layer, and perhaps a norm after them. */
abstract class Stack<Layer extends TransformerLayer> extends Cell {
  layers: CellList<Layer>;
  norm: Unary | undefined;

  constructor(layer: Layer, numLayers: number, options: { readonly norm?: Unary | undefined } = {}) {
    super();
    checkOptions(new.target.name, options, ['norm']);
    checkCounts(new.target.name, { numLayers });
    if (!(layer instanceof TransformerLayer))
      throw new InputError(`${new.target.name} takes a transformer layer to copy`);
    this.layers = new CellList(span(0, numLayers).map(() => layer.copy()));
    this.norm = options.norm;
  }
}

export class TransformerEncoder extends Stack<TransformerEncoderLayer> {
  construct(src: Tensor, masks: EncoderMasks = {}): Tensor {
    const output = [...this.layers].reduce((x, layer) => layer(x, masks), src);
    return this.norm?.(output) ?? output;
  }
}

export class TransformerDecoder extends Stack<TransformerDecoderLayer> {
  construct(tgt: Tensor, memory: Tensor, masks: DecoderMasks = {}): Tensor {
    const output = [...this.layers].reduce((x, layer) => layer(x, memory, masks), tgt);
    return this.norm?.(output) ?? output;
  }
}

export interface TransformerOptions extends TransformerLayerOptions {
  readonly dModel?: number | undefined;
  readonly nhead?: number | undefined;
  readonly numEncoderLayers?: number | undefined;
  readonly numDecoderLayers?: number | undefined;
  readonly customEncoder?: ((src: Tensor, masks: EncoderMasks) => Tensor) | undefined;
  readonly customDecoder?: ((tgt: Tensor, memory: Tensor, masks: DecoderMasks) => Tensor) | undefined;
}

export class Transformer extends Cell {
  encoder: NonNullable<TransformerOptions['customEncoder']>;
  decoder: NonNullable<TransformerOptions['customDecoder']>;

  constructor(options: TransformerOptions = {}) {
    super();
    const own = ['dModel', 'nhead', 'numEncoderLayers', 'numDecoderLayers', 'customEncoder', 'customDecoder'];
    checkOptions('Transformer', options, [...own, ...LAYER_OPTIONS]);
    const {
      dModel = 512,
      nhead = 8,
      numEncoderLayers = 6,
      numDecoderLayers = 6,
      customEncoder,
      customDecoder,
      ...rest
    } = options;
    const ending = () => ({ norm: normOf(dModel, rest) });
    this.encoder =
      customEncoder ??
      new TransformerEncoder(new TransformerEncoderLayer(dModel, nhead, rest), numEncoderLayers, ending());
    this.decoder =
      customDecoder ??
      new TransformerDecoder(new TransformerDecoderLayer(dModel, nhead, rest), numDecoderLayers, ending());
    for (const weight of this.getParameters())
      if (weight.ndim > 1) weight.setData(initializer('xavier_uniform', weight.shape, weight.dtype));
  }

  construct(src: Tensor, tgt: Tensor, masks: EncoderMasks & DecoderMasks = {}): Tensor {
    checkOptions('Transformer', masks, [...ENCODER_MASKS, ...DECODER_MASKS]);
    const { srcMask, srcKeyPaddingMask, ...others } = masks;
    return this.decoder(tgt, this.encoder(src, { srcMask, srcKeyPaddingMask }), others);
  }
}
