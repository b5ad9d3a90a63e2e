import { OptionError } from '../../core/errors.ts';
import { withDefaults } from '../../core/options.ts';
import { isInitialized } from './world.ts';

export interface PsContext {
  /** Keeps the parameters that are marked with `setParamPs` on the servers. */
  readonly enablePs: boolean;
  /** Mutual TLS between all processes of the dynamic cluster, as `configFilePath` describes it. */
  readonly enableSsl: boolean;
  readonly configFilePath: string;
  /** The passwords of the two p12 files. */
  readonly clientPassword: string;
  readonly serverPassword: string;
}

const DEFAULTS: PsContext = {
  enablePs: false,
  enableSsl: false,
  configFilePath: '',
  clientPassword: '',
  serverPassword: '',
};

let context = DEFAULTS;

export function setPsContext(options: Partial<PsContext>): void {
  const next = withDefaults('setPsContext', options, context);
  for (const key of Object.keys(DEFAULTS) as (keyof PsContext)[]) {
    const type = typeof DEFAULTS[key];
    if (typeof next[key] !== type) throw new OptionError(`setPsContext: ${key} must be a ${type}`);
  }
  if (isInitialized() && next.enableSsl !== context.enableSsl)
    throw new OptionError('setPsContext: enableSsl must be set before communication.init()');
  context = next;
}

export const getPsContext = (): PsContext => ({ ...context });

export function resetPsContext(): void {
  context = DEFAULTS;
}
