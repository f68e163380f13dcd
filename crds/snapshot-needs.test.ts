import { LATER_NEED, laterSnapshot } from '../test/support/later-snapshot.ts';
import { packNeeds, unpackNeeds } from './snapshot-needs.ts';

const { config } = laterSnapshot('http://127.0.0.1:1/v1');
const stored = JSON.parse(JSON.stringify(packNeeds(config)));

test('a gateway that lacks what an entry needs has only the keys that it does not reach', () => {
  const { virtualKeys, providers } = unpackNeeds(stored);
  expect(Object.fromEntries(virtualKeys.map(({ name, active }) => [name, active]))).toEqual({
    budgeted: false,
    own: false,
    plain: true,
    routed: false,
  });
  expect(providers.map(({ name, keys }) => [name, keys.length])).toEqual([
    ['novel', 0],
    ['p', 1],
  ]);
});

test('a gateway that has it reads every entry whole, in its place', () => {
  expect(unpackNeeds(stored, new Set([LATER_NEED]))).toEqual(config);
});

test('an entry stays shut until all of its needs are met', () => {
  const both = packNeeds({ ...config, budgets: [{ ...config.budgets[0], needs: ['a', 'b'] }] });
  expect(unpackNeeds(both, new Set(['a'])).budgets[0].limits).toEqual([{ unit: 'concurrent', max: 0 }]);
});

test('an operator that cannot open an entry publishes it again as it was', () => {
  expect(packNeeds(unpackNeeds(stored))).toEqual(stored);
});
