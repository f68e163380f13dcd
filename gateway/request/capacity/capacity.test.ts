import { FairQueue } from '../../base/fair-queue.ts';
import { Capacity } from './capacity.ts';

const MB = 2 ** 20;
const SETTINGS = { maxRequestsInFlight: 100, maxBodyMegabytesInFlight: 128, maxDiskMegabytesInFlight: 1 };
const start = (heap = 512) =>
  new Capacity(SETTINGS, { heapBytes: heap * MB, processBytes: 2 * heap * MB }, { warn() {} });

function megabytesTaken(claim) {
  let taken = 0;
  while (claim.take('memory', MB)) taken++;
  return taken;
}

test('memory follows the heap, and each key that is greedy in turn leaves some for the next', () => {
  const capacity = start();
  const taken = ['a', 'b', 'c', 'd'].map((key) => megabytesTaken(capacity.open(key)));
  expect(taken).toEqual([307, 34, 23, 15]);
  expect(megabytesTaken(start(1024).open('a'))).toBe(614);
});

test('all that a request took comes back, once', () => {
  const capacity = start();
  const claim = capacity.open('a');
  claim.take('disk', 5 * MB);
  claim.close();
  claim.release('disk', 5 * MB);
  claim.close();
  expect(Object.values(capacity.pools).map(({ total }) => total)).toEqual([0, 0, 0, 0]);
});

test('a worker is lent only what requests do not have, and they cannot take it back', () => {
  const capacity = start();
  const claim = capacity.open('a');
  claim.take('memory', 200 * MB);
  expect(capacity.lend(700 * MB)).toBe(false);
  claim.release('memory', 200 * MB);
  expect([capacity.lend(700 * MB), megabytesTaken(claim)]).toEqual([true, 92]);
});

test('owners take turns in a queue', () => {
  const queue = new FairQueue();
  for (const item of ['a1', 'a2', 'a3', 'b1', 'c1', 'b2']) queue.add(item[0], item);
  const order = [];
  for (let next = queue.next('a'); next; next = queue.next(next.owner)) order.push(next.item);
  expect(order).toEqual(['b1', 'c1', 'a1', 'b2', 'a2', 'a3']);
});
