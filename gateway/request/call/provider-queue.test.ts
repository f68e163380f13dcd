import { jest } from '@jest/globals';
import { CLIENT_GONE } from '../../base/errors.ts';
import { ProviderQueue } from './provider-queue.ts';

const limits = (queue) => ({
  name: 'p',
  timeoutMs: 60_000,
  queue: { concurrency: 1, size: 1, dropExcess: false, maxWaitMs: 1000, ...queue },
});

function arrive(queue, name = 'app') {
  const caller = { state: 'waiting', hangUp: undefined };
  const entered = queue.enter(
    {
      whenCancelled: (listener) => Object.assign(caller, { hangUp: () => listener(CLIENT_GONE) }),
    },
    name,
  );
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
  queue.leave('app');
  expect(await statesAfter(0, callers)).toBe('in request_cancelled request_dropped in');
});

test('without it callers wait in order, for room up to maxWait and for their turn up to the timeout', async () => {
  const queue = new ProviderQueue(limits());
  const callers = [arrive(queue), arrive(queue), arrive(queue), arrive(queue)];
  queue.leave('app');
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

test('a free place goes to the caller with the fewest calls, and among equals in turn', async () => {
  const queue = new ProviderQueue(limits({ concurrency: 2, size: 10 }));
  const callers = ['flood', 'flood', 'flood', 'flood', 'quiet', 'quiet'].map((name) => arrive(queue, name));
  queue.leave('flood');
  expect(await statesAfter(0, callers)).toBe('in in waiting waiting in waiting');
  queue.leave('flood');
  queue.leave('quiet');
  expect(await statesAfter(0, callers)).toBe('in in in waiting in in');

  const single = new ProviderQueue(limits({ size: 10 }));
  const inTurn = ['flood', 'flood', 'flood', 'quiet'].map((name) => arrive(single, name));
  single.leave('flood');
  single.leave('flood');
  expect(await statesAfter(0, inTurn)).toBe('in in waiting in');
});

test.each([
  [true, 'in waiting request_dropped waiting request_dropped'],
  [false, 'in waiting waiting waiting waiting'],
])('a caller who has filled the queue gives way to another (dropExcess: %s)', async (dropExcess, atOnce) => {
  const queue = new ProviderQueue(limits({ size: 2, dropExcess }));
  const callers = ['flood', 'flood', 'flood', 'quiet', 'flood'].map((name) => arrive(queue, name));
  expect(await statesAfter(0, callers)).toBe(atOnce);
  expect(await statesAfter(1000, callers)).toBe('in waiting request_dropped waiting request_dropped');
  expect(queue.load).toEqual({ active: 1, waiting: 2, dropped: 2 });
});

test('a caller gets every place of a provider that is its alone, and nine in ten of a shared one', async () => {
  const queue = new ProviderQueue(limits({ concurrency: 10, size: 10 }));
  const flood = () => Array.from({ length: 10 }, () => arrive(queue, 'flood'));
  flood();
  expect(queue.load).toMatchObject({ active: 10, waiting: 0 });
  for (let count = 0; count < 10; count++) queue.leave('flood');

  arrive(queue, 'quiet');
  queue.leave('quiet');
  flood();
  expect(queue.load).toMatchObject({ active: 9, waiting: 1 });
  expect(await statesAfter(0, [arrive(queue, 'quiet')])).toBe('in');
});
