/** The software GPUs: SwiftShader for Dawn, which finds no adapter in Debian's Mesa, and llvmpipe for Deno. */
import { isDeno } from '../../runtime/core/host.ts';
import { suiteNeeding } from './outside.ts';

export const LLVMPIPE = '/usr/share/vulkan/icd.d/lvp_icd.x86_64.json';
const DRIVER = isDeno ? LLVMPIPE : '/usr/lib/chromium/vk_swiftshader_icd.json';

/** A suite in which this process, and its sidecars, find a software GPU. */
export function gpuSuite(name, ...otherNeeds) {
  Object.assign(process.env, { VK_ICD_FILENAMES: DRIVER, SPORE_DEVICE_TIMEOUT: '600' });
  return suiteNeeding(name, [DRIVER, ...otherNeeds]);
}
