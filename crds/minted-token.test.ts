import { hashToken, parseMintHistory, planToken } from './minted-token.ts';

const [HOUR, DAY] = [3_600_000, 86_400_000];
const keyOf = (rotation, rotate?) => ({
  metadata: { annotations: rotate && { 'weir.dev/rotate': rotate } },
  spec: { rotation },
});

test('a scheduled token is kept until its time, then retired for the overlap', () => {
  const key = keyOf({ every: '30d', overlap: '1d' });
  const first = planToken(key, {}, 0);
  expect(planToken(key, first, 30 * DAY - 1)).toEqual(first);
  const second = planToken(key, first, 30 * DAY);
  expect(second.token).not.toBe(first.token);
  expect(second.history.retired).toEqual([{ hash: hashToken(first.token), expiresAtMs: 31 * DAY }]);
  expect(planToken(key, second, 60 * DAY).history.retired.map(({ hash }) => hash)).toEqual([
    hashToken(second.token),
  ]);
});

test('each new value of the annotation rotates once, and removing it does not', () => {
  const first = planToken(keyOf(undefined, 'a'), {}, 0);
  expect(planToken(keyOf(undefined, 'a'), first, 1)).toEqual(first);
  expect(planToken(keyOf(undefined), first, 1)).toEqual(first);
  const second = planToken(keyOf(undefined, 'b'), first, 10);
  const third = planToken(keyOf(undefined, 'c'), second, 20);
  expect(third.history.retired.map(({ expiresAtMs }) => expiresAtMs)).toEqual([HOUR + 10, HOUR + 20]);
});

test('a token that is rotated at once gets a later second than the one before', () => {
  const first = planToken(keyOf(undefined), {}, 5100);
  expect(planToken(keyOf(undefined, 'a'), first, 5200).history.mintedAtMs).toBe(6001);
});

test('a history that someone has edited beyond sense counts as none', () => {
  const history = (mintedAtMs) => JSON.stringify({ version: 1, mintedAtMs, retired: [] });
  expect(parseMintHistory(history(1.76e12))).toMatchObject({ mintedAtMs: 1.76e12 });
  expect(parseMintHistory(history(9e15))).toBeUndefined();
});
