/** Flags and variables with which the programs that tests start take less time. */

/** A fresh page is dear in a virtual machine, so glibc is to keep what is freed, and to ask for huge pages. */
export const FEW_PAGE_FAULTS = {
  GLIBC_TUNABLES: `glibc.malloc.hugetlb=1:glibc.malloc.mmap_threshold=${2 ** 25}:glibc.malloc.trim_threshold=${2 ** 28}`,
};

/**
 * A test runs most of its code too briefly to repay optimising it, which took a third of the time of a rank.
 * This has V8 wait longer. Later versions do not know the flag.
 */
export const PATIENT_JIT = process.versions.node.startsWith('20.') ? ['--interrupt-budget=1000000'] : [];

const preload = (name) => ['--import', new URL(name, import.meta.url).href];

export const TYPESCRIPT = preload('typescript.js');
export const ONE_CORE = preload('one-core.js');
