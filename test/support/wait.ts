import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `check` returns something truthy, and gives that. A throw counts as "not yet". */
export async function until(check, timeoutMs = 20_000) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    let cause: unknown;
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${check}\n${cause ?? ''}`);
    await sleep(15);
  }
}

/** Polls until the assertions in `check` pass. */
export const eventually = (check, timeoutMs?) =>
  until(async () => {
    await check();
    return true;
  }, timeoutMs);

/** Something that a stand-in waits on until the test lets it go on. */
export function gate() {
  const { promise, resolve } = Promise.withResolvers<void>();
  return { opened: promise, open: () => resolve() };
}

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

export function tally(values) {
  const counts = {};
  for (const value of values) counts[value] = (counts[value] ?? 0) + 1;
  return counts;
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);
