import { paceOf } from './pace.ts';

const DAY = 86_400_000;
const at = (days) => new Date(days * DAY).toISOString();
const MONTH = { unit: 'usd', limit: 100, windowMs: 30 * DAY };

// It is the end of day 10.
test.each([
  ['runs out before the reset', MONTH, 50, { runsOutInMs: 10 * DAY }],
  ['lasts until the reset', MONTH, 20, { shareAtReset: 0.6 }],
  [
    'runs out as an extra ends',
    { ...MONTH, extra: [{ amount: 70, until: at(20) }] },
    20,
    { runsOutInMs: 10 * DAY },
  ],
  [
    'runs out after an extra has ended',
    { ...MONTH, extra: [{ amount: 50, until: at(11) }] },
    20,
    { runsOutInMs: 15 * DAY },
  ],
  ['is unused', MONTH, 0, undefined],
  ['is used up', MONTH, 100, undefined],
  ['is prepaid', { unit: 'usd', limit: 100 }, 60, { runsOutInMs: 8 * DAY }],
])('an allowance that %s', (_name, limit, used, expected) => {
  const pace = paceOf(limit, { used, resetsAt: limit.windowMs ? at(30) : null }, { usd: 5 }, 10 * DAY);
  const near =
    expected &&
    Object.fromEntries(Object.entries(expected).map(([name, value]) => [name, expect.closeTo(value)]));
  expect(pace).toEqual(near);
});
