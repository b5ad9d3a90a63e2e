#!/usr/bin/env node
import { Command } from 'commander';
import { defineLaunch } from './launch.ts';
import { start } from './start.ts';

await start(defineLaunch(new Command('msrun'), 'msrun'));
