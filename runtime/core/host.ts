interface Builtins {
  fs: typeof import('node:fs');
  'fs/promises': typeof import('node:fs/promises');
  module: typeof import('node:module');
  net: typeof import('node:net');
  os: typeof import('node:os');
  path: typeof import('node:path');
  tls: typeof import('node:tls');
  url: typeof import('node:url');
  v8: typeof import('node:v8');
  worker_threads: typeof import('node:worker_threads');
  zlib: typeof import('node:zlib');
}

export const isDeno = 'Deno' in globalThis;

/** Whether Node's modules exist here, as they also do in Deno. */
export const hasNodeModules = isDeno || typeof globalThis.process?.versions?.node === 'string';

type DenoGlobal = { Deno?: { permissions: { querySync(query: object): { state: string } } } };

/** False only where Deno would refuse, or stop to ask for the permission. */
export const denoAllows = (permission: object): boolean =>
  ((globalThis as DenoGlobal).Deno?.permissions.querySync(permission).state ?? 'granted') === 'granted';

/** Undefined too where there is no environment, or no permission to read it. */
export const environmentVariable = (variable: string): string | undefined =>
  denoAllows({ name: 'env', variable }) ? globalThis.process?.env?.[variable] : undefined;

const imported: Partial<Builtins> = {};

/** One of Node's own modules, at once. Before Node 20.16, only one that `builtin` has brought is at hand. */
export function builtinNow<Name extends keyof Builtins>(name: Name): Builtins[Name] | undefined {
  return imported[name] ?? (globalThis.process?.getBuiltinModule?.(`node:${name}`) as Builtins[Name] | undefined);
}

/** One of Node's own modules, named in a way that bundlers for the browser leave alone. */
export async function builtin<Name extends keyof Builtins>(name: Name): Promise<Builtins[Name]> {
  const specifier = `node:${name}`;
  // Deno runs pending promises while it loads a module at once, and fails if one of them asks for another.
  imported[name] ??=
    (isDeno ? undefined : builtinNow(name)) ?? (await import(/* @vite-ignore */ /* webpackIgnore: true */ specifier));
  return imported[name] as Builtins[Name];
}
