export { castFromFloat, castToFloat, roundToHalf } from './cast';
export { copy } from './copy';
export { castAny, mapAny, rangeAny } from './elementwise';
export { addRows, gatherElements, gatherRows, scatterElements } from './indexing';
export { interpolate } from './interpolate';
export { argReduceAny, suppress, topK } from './ranking';
export { cumsumAny, matmulAny, reduceAny } from './reduction';
