/** Messages for the user, on stderr. As in MindSpore, GLOG_v is the lowest level that is shown; by default, warnings. */
import { environmentVariable } from './host.ts';

const LEVELS = ['DEBUG', 'INFO', 'WARNING', 'ERROR'] as const;

function lowestLevel(): number {
  const setting = environmentVariable('GLOG_v');
  return /^[0-4]$/.test(setting ?? '') ? Number(setting) : LEVELS.indexOf('WARNING');
}

function write(level: (typeof LEVELS)[number], message: string): void {
  if (LEVELS.indexOf(level) >= lowestLevel()) console.warn(`[${level}] ${message}`);
}

export const log = {
  debug: (message: string): void => write('DEBUG', message),
  info: (message: string): void => write('INFO', message),
  warning: (message: string): void => write('WARNING', message),
  error: (message: string): void => write('ERROR', message),
};
