export { CommunicationError } from '../core/errors.ts';
export * as communication from './communication/index.ts';
export { getPsContext, type PsContext, resetPsContext, setPsContext } from './communication/ps-context.ts';
export {
  type AutoParallelContext,
  type AutoParallelOptions,
  getAutoParallelContext,
  resetAutoParallelContext,
  setAutoParallelContext,
} from './context.ts';
