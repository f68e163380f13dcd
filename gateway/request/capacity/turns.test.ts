import { setTimeout as timer } from 'node:timers/promises';
import { Turns } from './turns.ts';

/** Runs work for each key that overruns its slice. Gives their order, with "timer" where a timer could fire. */
async function runAll(keys) {
  const turns = new Turns();
  const order = [];
  await timer();
  await Promise.all(
    keys.map(async (key) => {
      const turn = turns.wait(key);
      if (turn) await turn;
      order.push(key);
      const fired = timer();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 15);
      await fired;
      order.push('timer');
    }),
  );
  return order;
}

test('the event loop runs between any two long pieces of work', async () => {
  expect(await runAll(['a', 'a', 'a'])).toEqual(['a', 'timer', 'a', 'timer', 'a', 'timer']);
});

test('a key does not wait behind all the work of another', async () => {
  const order = await runAll(['noisy', 'noisy', 'noisy', 'noisy', 'quiet']);
  expect(order.filter((key) => key !== 'timer')).toEqual(['noisy', 'noisy', 'quiet', 'noisy', 'noisy']);
});
