import { savedFigures, saveFigures } from './saved-spend.ts';

const figure = (name, unit, used) => ({
  name,
  used,
  endsMs: 1_800_000_000_000,
  asOfMs: 1_790_000_000_001,
  allowance: { limit: { unit }, used, percent: used },
});

test('a figure comes back digit for digit, and a line that cannot be read is passed over', () => {
  const { allowance, name, ...rest } = figure('usd:1M:team=', 'usd', 8_999_999_999_999_999);
  const { saved, unsaved } = saveFigures([{ allowance, name, ...rest }, figure('usd:1d', 'usd', 0)]);
  expect(savedFigures({ saved: ['usd:1w -5 1 1', ...saved, ''] })).toEqual(new Map([[name, rest]]));
  expect(unsaved).toBeUndefined();
});

test('past the bound, dollars are kept before tokens and the fullest first, and the rest are counted', () => {
  const many = (unit, base) =>
    Array.from({ length: 5000 }, (_, index) =>
      figure(`${unit}:1M:virtualKey=default/key-${index}`, unit, base + index),
    );
  const status = saveFigures([...many('tokens', 1e9), ...many('usd', 1e6)]);
  const kept = [...savedFigures(status).values()].map(({ used }) => used);
  expect(status.saved.join('').length).toBeLessThanOrEqual(64 * 1024);
  expect(kept.length).toBeGreaterThan(900);
  expect([Math.min(...kept), Math.max(...kept)]).toEqual([1e6 + 5000 - kept.length, 1e6 + 4999]);
  expect(status.unsaved).toBe(10_000 - kept.length);
});
