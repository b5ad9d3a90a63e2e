#!/usr/bin/env node
import { Command } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { addBenchCommand } from '../bench/command.ts';
import { defineBenchmark } from './benchmark.ts';
import { defineBundle } from './bundle.ts';
import { defineConvert } from './convert.ts';
import { defineDevices } from './devices.ts';
import { examples } from './flags.ts';
import { defineGpt } from './gpt.ts';
import { defineInspect } from './inspect.ts';
import { addKernelOption, defineKernel } from './kernel.ts';
import { defineLaunch } from './launch.ts';
import { defineMindRecord } from './mindrecord.ts';
import { defineReport } from './report.ts';
import { defineRun } from './run.ts';
import { start } from './start.ts';

const program = new Command('spore')
  .description(manifest.description)
  .version(manifest.version)
  .enablePositionalOptions()
  .addHelpText('after', examples('spore convert a.mindir -o a.ms', 'spore run a.ms cat.jpg --labels labels.txt'));

defineRun(program.command('run'));
defineConvert(program.command('convert'), 'spore convert');
defineBenchmark(program.command('benchmark'));
defineInspect(program.command('inspect'));
defineBundle(program.command('bundle'));
defineMindRecord(program.command('mindrecord'));
defineGpt(program.command('gpt'));
defineDevices(program.command('devices'));
defineLaunch(program.command('launch'), 'spore launch');
addBenchCommand(program);
defineReport(program.command('report'));
defineKernel(program.command('kernel'));
for (const command of program.commands)
  if (['run', 'convert', 'benchmark', 'inspect'].includes(command.name())) addKernelOption(command);

await start(program);
