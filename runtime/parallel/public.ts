export {
  type AutoParallelContext,
  type AutoParallelOptions,
  getAutoParallelContext,
  resetAutoParallelContext,
  setAutoParallelContext,
} from './context.ts';
