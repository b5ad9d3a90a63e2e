/** Has a script believe in one core. Its threads would otherwise spin on the core of the test that runs beside it. */
import os from 'node:os';

os.availableParallelism = () => 1;
if (globalThis.navigator) Object.defineProperty(navigator, 'hardwareConcurrency', { value: 1 });
