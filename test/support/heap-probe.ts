import { writeFileSync } from 'node:fs';
import { queryObjects } from 'node:v8';

/** Loaded into a gateway. On SIGUSR2 it collects garbage and reports what is left. It does nothing else. */
process.on('SIGUSR2', () => {
  const timer = setTimeout(() => {});
  const timers = queryObjects(timer.constructor, { format: 'count' });
  const { heapUsed, external } = process.memoryUsage();
  writeFileSync(
    process.env.HEAP_PROBE_FILE,
    JSON.stringify({ timers, heapMb: (heapUsed + external) / 2 ** 20 }),
  );
});
