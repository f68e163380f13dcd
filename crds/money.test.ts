import { decimalUsd, toNanoUsd } from './money.ts';

test.each([
  [0, '0'],
  [1, '0.000000001'],
  [500e9, '500'],
  [12.5e9, '12.5'],
  [8_999_999_999_999_999, '8999999.999999999'],
])('%d nano-USD is written %s', (nano, text) => {
  expect(decimalUsd(nano)).toBe(text);
});

test('dollars that a double cannot hold exactly still give whole nano-dollars', () => {
  expect([0.07, 1.005, 4.35].map(toNanoUsd)).toEqual([70_000_000, 1_005_000_000, 4_350_000_000]);
});
