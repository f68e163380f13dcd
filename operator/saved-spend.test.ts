import { saveCheckpoints, savedCheckpoints } from './saved-spend.ts';

const checkpoint = (name, unit, used) => ({
  name,
  used,
  endsMs: 1_800_000_000_000,
  asOfMs: 1_790_000_000_001,
  allowance: { limit: { unit }, used, percent: used },
});

test('a checkpoint comes back digit for digit, and a line that cannot be read is passed over', () => {
  const { allowance, name, ...rest } = checkpoint('usd:1M:team=', 'usd', 8_999_999_999_999_999);
  const { saved, unsaved } = saveCheckpoints([{ allowance, name, ...rest }, checkpoint('usd:1d', 'usd', 0)]);
  expect(savedCheckpoints({ saved: ['usd:1w -5 1 1', ...saved, ''] })).toEqual(new Map([[name, rest]]));
  expect(unsaved).toBeUndefined();
});

test('past the bound, dollars are kept before tokens and the fullest first, and the rest are counted', () => {
  const many = (unit, base) =>
    Array.from({ length: 5000 }, (_, index) =>
      checkpoint(`${unit}:1M:virtualKey=default/key-${index}`, unit, base + index),
    );
  const status = saveCheckpoints([...many('tokens', 1e9), ...many('usd', 1e6)]);
  const kept = [...savedCheckpoints(status).values()].map(({ used }) => used);
  expect(status.saved.join('').length).toBeLessThanOrEqual(64 * 1024);
  expect(kept.length).toBeGreaterThan(900);
  expect([Math.min(...kept), Math.max(...kept)]).toEqual([1e6 + 5000 - kept.length, 1e6 + 4999]);
  expect(status.unsaved).toBe(10_000 - kept.length);
});
