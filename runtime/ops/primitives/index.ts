import type { Value } from '../value.ts';
import { attentionGrad, batchNormGrad, convFilterGrad, layerNormGrad, poolGrad } from './backward.ts';
import { call, deferred } from './control.ts';
import { activation, binary, cast, chain, unary, where } from './elementwise.ts';
import { external } from './external.ts';
import { fakeQuantize } from './fake-quantize.ts';
import { gather, gatherElements, nonMaxSuppression, nonZero, scatterElements, suppress, topK } from './indexing.ts';
import { attention, cachedAttention, matmul } from './linear.ts';
import { broadcast, concat, pad, range, reshape, shape, slice, transpose } from './movement.ts';
import type { Primitive } from './primitive.ts';
import { QUANTIZED } from './quantized.ts';
import { gru, lstm } from './recurrent.ts';
import { argReduce, cumsum, layerNorm, reduce, softmax } from './reduction.ts';
import { conv, convTranspose, pool, resize } from './spatial.ts';
import { barrier, batchNorm, random, withGradient } from './training.ts';

/** What only training needs. No file format has these, so writers spell them out. */
const training = {
  ...{ withGradient, barrier, random, batchNorm },
  ...{ convFilterGrad, poolGrad, batchNormGrad, layerNormGrad, attentionGrad },
};

export type TrainingOp = keyof typeof training;

export const isTrainingOp = (op: string): op is TrainingOp => op in training;

const primitives = {
  ...{ ...unary, ...binary, where, cast, activation, chain },
  ...{ shape, reshape, broadcast, transpose, slice, concat, pad, range },
  ...{ gather, gatherElements, scatterElements, topK, nonZero, suppress, nonMaxSuppression },
  ...{ reduce, argReduce, cumsum, softmax, layerNorm },
  ...{ matmul, attention, cachedAttention, conv, convTranspose, pool, resize, lstm, gru },
  ...QUANTIZED,
  fakeQuantize,
  ...{ call, deferred, external },
  ...training,
};

export type Op = keyof typeof primitives;

export type Attrs<O extends Op> = Parameters<(typeof primitives)[O]['infer']>[1];

export const OPS = Object.keys(primitives) as readonly Op[];

export const definitionOf = <O extends Op>(op: O) => primitives[op] as unknown as Primitive<Attrs<O>>;

/** Where a node came from: its name and its operator, as the file spells them. */
export interface Origin {
  readonly name: string;
  readonly operator: string;
}

export interface NodeOf<O extends Op> {
  /** Rises with the time of creation, so it orders the nodes of any graph. */
  readonly id: number;
  readonly op: O;
  readonly attrs: Attrs<O>;
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
  readonly origin: Origin | undefined;
}

/** One application of a primitive. Testing `op` narrows `attrs`. */
export type Node = { [O in Op]: NodeOf<O> }[Op];
