import type { Command } from 'commander';
import { getLimits } from '../../runtime/core/limits.ts';
import { reportError } from './terminal.ts';

/** Runs a program on the arguments of this process. */
export async function start(program: Command): Promise<void> {
  // A reader such as `head` may leave early, which is nobody's mistake.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
  try {
    // A mistake in SPORE_LIMITS shows now, and is not blamed on a file.
    getLimits();
    await program.parseAsync();
  } catch (error) {
    reportError(error);
    process.exitCode = 1;
  }
}
