import { jest } from '@jest/globals';
import { CLIENT_GONE } from '../../base/errors.ts';
import { ProviderQueue } from './provider-queue.ts';

const limits = (queue) => ({
  name: 'p',
  timeoutMs: 60_000,
  queue: { concurrency: 1, size: 1, dropExcess: false, maxWaitMs: 1000, ...queue },
});

function arrive(queue) {
  const caller = { state: 'waiting', hangUp: undefined };
  const entered = queue.enter({
    whenCancelled: (listener) => Object.assign(caller, { hangUp: () => listener(CLIENT_GONE) }),
  });
  void Promise.resolve(entered).then((refusal) => Object.assign(caller, { state: refusal?.type ?? 'in' }));
  return caller;
}

async function statesAfter(ms, callers) {
  await jest.advanceTimersByTimeAsync(ms);
  return callers.map(({ state }) => state).join(' ');
}

beforeAll(() => jest.useFakeTimers());

test('with dropExcess a full queue refuses at once, and a caller who leaves frees their place', async () => {
  const queue = new ProviderQueue(limits({ dropExcess: true }));
  const callers = [arrive(queue), arrive(queue), arrive(queue)];
  expect(await statesAfter(0, callers)).toBe('in waiting request_dropped');
  callers[1].hangUp();
  callers.push(arrive(queue));
  queue.leave();
  expect(await statesAfter(0, callers)).toBe('in request_cancelled request_dropped in');
});

test('without it callers wait in order, for room up to maxWait and for their turn up to the timeout', async () => {
  const queue = new ProviderQueue(limits());
  const callers = [arrive(queue), arrive(queue), arrive(queue), arrive(queue)];
  queue.leave();
  expect(await statesAfter(999, callers)).toBe('in in waiting waiting');
  expect(await statesAfter(1, callers)).toBe('in in waiting request_dropped');
  expect(await statesAfter(59_000, callers)).toBe('in in request_dropped request_dropped');
});

test('raising the concurrency lets waiting callers in', async () => {
  const queue = new ProviderQueue(limits({ size: 0 }));
  const callers = [arrive(queue), arrive(queue), arrive(queue)];
  queue.configure(limits({ concurrency: 2 }));
  expect(await statesAfter(0, callers)).toBe('in in waiting');
});
