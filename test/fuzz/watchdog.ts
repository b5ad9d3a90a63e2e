import { Worker } from 'node:worker_threads';

/** Runs in a thread of its own, from its text. It counts CPU time, so a busy machine is no hang. */
async function watch() {
  const { progress, seconds, bytes } = (await import('node:worker_threads')).workerData;
  const [{ Session }, { writeSync }] = [await import('node:inspector'), await import('node:fs')];
  const cpuSeconds = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6;
  let [number, since] = [-1, 0];

  function stop(problem) {
    clearInterval(timer);
    const end = (frames) => {
      writeSync(2, [problem, ...frames.map(({ functionName }) => `    at ${functionName}`)].join('\n'));
      process.kill(process.pid, 'SIGKILL');
    };
    const session = new Session();
    session.connectToMainThread();
    session.on('Debugger.paused', ({ params }) => end(params.callFrames.slice(0, 10)));
    for (const request of ['Debugger.enable', 'Debugger.pause']) session.post(request);
    setTimeout(end, 3000, []);
  }

  const timer = setInterval(() => {
    if (progress[0] !== number) [number, since] = [progress[0], cpuSeconds()];
    if (process.memoryUsage.rss() > bytes) stop(`runaway allocation of more than ${bytes} bytes`);
    else if (cpuSeconds() - since > seconds) stop(`hang of more than ${seconds} s`);
  }, 100);
}

/** Ends this process, with the reason and the stack, if `progress[0]` stands still or the memory passes `bytes`. */
export function startWatchdog(progress, seconds, bytes) {
  new Worker(`(${watch})()`, { eval: true, workerData: { progress, seconds, bytes } }).unref();
}
