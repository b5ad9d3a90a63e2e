/** The software GPUs: SwiftShader for Dawn, which finds no adapter in Debian's Mesa, and llvmpipe for Deno. */
import { existsSync } from 'node:fs';
import { isDeno } from '../../runtime/core/host.ts';
import { suiteNeeding } from './outside.ts';

const DRIVER = isDeno ? '/usr/share/vulkan/icd.d/lvp_icd.x86_64.json' : '/usr/lib/chromium/vk_swiftshader_icd.json';

/** A suite in which this process, and its sidecars, find a software GPU. */
export function gpuSuite(name, ...otherNeeds) {
  Object.assign(process.env, { VK_ICD_FILENAMES: DRIVER, SPORE_DEVICE_TIMEOUT: '600' });
  const missing = [DRIVER, ...otherNeeds].find((path) => !existsSync(path));
  return suiteNeeding(name, missing, !missing);
}
