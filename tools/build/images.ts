import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { threadSource } from './threads.ts';

/** The text of runtime/dataset/binaries.ts: the image kernels, the JPEG decoder and the script of the workers. */
export function imageBinaries(root: string, kernels: { base64: string; sharedFlagAt: number }): string {
  const unshared = Buffer.from(kernels.base64, 'base64');
  unshared[kernels.sharedFlagAt] = 1;
  const jpeg = readFileSync(join(root, 'node_modules/@cwasm/jpeg-turbo/jpeg-turbo.wasm'), 'base64');
  return `export const KERNELS: string = "${unshared.toString('base64')}";
export const JPEG: string = "${jpeg}";
export const WORKER_SOURCE: string = ${threadSource('runtime/dataset/transforms/worker.ts')};
`;
}

/** For what that file holds of other people's. */
export const imageNotices = (root: string): string[] => [
  '@cwasm/jpeg-turbo (MIT), a build of libjpeg-turbo (IJG and 3-clause BSD licences)\n\n' +
    'Copyright (C) 1991-2019 The libjpeg-turbo Project and many others.\n' +
    'This software is based in part on the work of the Independent JPEG Group.\n',
  ...['fast-png', 'fflate', 'iobuffer'].map(
    (name) => `${name}\n\n${readFileSync(join(root, 'node_modules', name, 'LICENSE'), 'utf8')}`,
  ),
];
