/** One rank of the jobs that the arguments name. */
import { communication } from '../../index.ts';
import { JOBS, measure, train } from './sharded-jobs.ts';

await communication.init();
const jobs = JOBS[communication.getGroupSize()];
const resultOf = (name: string) => (name === 'memory' ? measure() : train(jobs[name], false));
console.log(JSON.stringify(Object.fromEntries(process.argv.slice(2).map((name) => [name, resultOf(name)]))));
