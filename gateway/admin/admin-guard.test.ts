import { jest } from '@jest/globals';
import { LoginPace } from '../stores/login-pace.ts';
import { AdminGuard } from './admin-guard.ts';

const LOGIN = { username: 'admin', password: 'right' };
const WRONG = { ...LOGIN, password: 'guess' };
const caller = (headers = {}, remoteAddress = '10.0.0.1') => ({
  headers: { host: 'localhost', ...headers },
  socket: { remoteAddress },
});
const guardOf = (login = LOGIN) => new AdminGuard(login, '::', new LoginPace());
const cookiesOf = (setCookies) => setCookies.map((text) => text.split(';')[0]);

/** Starts a login, and gives its state as it changes. */
function attempt(guard, from, login) {
  const result = { status: 'waiting' };
  guard.logIn(from, login).then(
    () => Object.assign(result, { status: 200 }),
    ({ status }) => Object.assign(result, { status }),
  );
  return result;
}

async function after(ms, attempts) {
  await jest.advanceTimersByTimeAsync(ms);
  const groups = Object.entries(Object.groupBy(attempts, ({ status }) => status));
  return Object.fromEntries(groups.map(([status, { length }]) => [status, length]));
}

const flood = (guard, from = (_index) => caller()) =>
  Array.from({ length: 200 }, (_, index) => attempt(guard, from(index), WRONG));
const atOnce = async (guard, from) => Object.keys(await after(0, [attempt(guard, from, LOGIN)]))[0];

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test.each(['0.0.0.0', '::', '10.0.0.5'])(
  'without a login, a gateway bound to %s has no admin routes',
  (bind) =>
    expect(new AdminGuard(undefined, bind, new LoginPace()).check(caller())).rejects.toThrow(
      'WEIR_ADMIN_USERNAME',
    ),
);

test('a session ends after twelve hours, or with the password', async () => {
  const [cookie, device] = cookiesOf(await guardOf().logIn(caller(), LOGIN));
  const check = (login, given = cookie) => guardOf(login).check(caller({ cookie: given }));
  await check(LOGIN);
  await expect(check({ ...LOGIN, password: 'new' })).rejects.toThrow('Basic auth');
  for (const forged of [cookie.replace('=', '=9'), device, device.replace('device', 'session')])
    await expect(check(LOGIN, forged)).rejects.toThrow('Basic auth');
  expect(guardOf().isStillAdmin(caller({ cookie }))).toBe(true);
  jest.advanceTimersByTime(12 * 3_600_000);
  await expect(check(LOGIN)).rejects.toThrow('Basic auth');
  expect(guardOf().isStillAdmin(caller({ cookie }))).toBe(false);
});

test.each([
  ['one client', () => caller(), 5, 15],
  ['a client that changes its name', (index) => caller({ 'user-agent': `${index}` }), 5, 15],
  ['a client behind a proxy', (index) => caller({ 'x-forwarded-for': `1.1.1.${index}, 2.2.2.2` }), 5, 15],
  ['a client that forges its address', (index) => caller({ 'x-forwarded-for': `1.1.1.${index}` }), 16, 36],
  ['a client that forges a device', (index) => caller({ cookie: `weir_device=${index}.x` }), 5, 15],
  ['many addresses', (index) => caller({}, `10.1.0.${index}`), 40, 90],
])(
  'parallel guesses from %s are answered at a pace, and the rest not at all',
  async (_name, from, first, all) => {
    const guesses = flood(guardOf(), from);
    expect(await after(0, guesses)).toEqual({ 401: first, waiting: all - first, 429: 200 - all });
    expect(await after(10_000, guesses)).toEqual({ 401: all, 429: 200 - all });
  },
);

test('the right password shows no sooner than a wrong one, and works once the guesses have had their turn', async () => {
  const guard = guardOf();
  flood(guard);
  expect(await atOnce(guard, caller())).toBe('429');
  await after(10_000, []);
  const admin = [attempt(guard, caller(), LOGIN)];
  expect(await after(999, admin)).toEqual({ waiting: 1 });
  expect(await after(1, admin)).toEqual({ 200: 1 });
});

test('right logins use up nothing', async () => {
  const guard = guardOf();
  const logins = Array.from({ length: 200 }, () => attempt(guard, caller(), LOGIN));
  expect(await after(0, logins)).toEqual({ 200: 200 });
});

test('a guesser delays nobody at another address, or at another behind the same proxy', async () => {
  const guard = guardOf();
  flood(guard, (index) => caller({ 'x-forwarded-for': `1.1.1.${index}` }, '10.0.0.2'));
  flood(guard, () => caller({ 'x-forwarded-for': '2.2.2.2' }, '10.0.0.3'));
  await after(10_000, []);
  flood(guard, () => caller({ 'x-forwarded-for': '2.2.2.2' }, '10.0.0.3'));
  expect(await atOnce(guard, caller())).toBe('200');
  expect(await atOnce(guard, caller({ 'x-forwarded-for': '3.3.3.3' }, '10.0.0.3'))).toBe('200');
});

test('whoever has logged in before is not delayed by any flood, and neither is a forwarded port', async () => {
  const guard = guardOf();
  const [, cookie] = cookiesOf(await guard.logIn(caller({ 'user-agent': 'browser' }), LOGIN));
  await guard.logIn(caller({ 'user-agent': 'script' }), LOGIN);
  const connection = caller();
  await guard.logIn(connection, LOGIN);
  flood(guard);
  flood(guard, (index) => caller({}, `10.1.0.${index}`));
  expect(await atOnce(guard, caller({}, '10.9.9.9'))).toBe('429');
  for (const from of [
    caller({ cookie }, '10.9.9.9'),
    caller({ 'user-agent': 'script' }),
    connection,
    caller({}, '::1'),
  ])
    expect(await atOnce(guard, from)).toBe('200');
});

test('having logged in before buys no unlimited guesses', async () => {
  const guard = guardOf();
  const connection = caller();
  const [, cookie] = cookiesOf(await guard.logIn(connection, LOGIN));
  expect(
    await after(
      10_000,
      flood(guard, () => caller({ cookie })),
    ),
  ).toMatchObject({ 401: 15 });
  expect(
    await after(
      10_000,
      flood(guard, () => connection),
    ),
  ).toMatchObject({ 401: 16 });
});
