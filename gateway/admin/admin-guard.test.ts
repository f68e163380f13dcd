import { jest } from '@jest/globals';
import { AdminGuard } from './admin-guard.ts';

const LOGIN = { username: 'admin', password: 'right' };
const caller = (headers = {}, remoteAddress = '10.0.0.1') => ({
  headers: { host: 'localhost', ...headers },
  socket: { remoteAddress },
});

afterEach(() => jest.useRealTimers());

test.each(['0.0.0.0', '::', '10.0.0.5'])(
  'without a login, a gateway bound to %s has no admin routes',
  (bind) => {
    expect(() => new AdminGuard(undefined, bind).check(caller())).toThrow('WEIR_ADMIN_USERNAME');
  },
);

test('a session ends after twelve hours, or with the password', () => {
  jest.useFakeTimers();
  const [cookie] = new AdminGuard(LOGIN, '::').logIn(caller(), LOGIN).split(';');
  const check =
    (login, given = cookie) =>
    () =>
      new AdminGuard(login, '::').check(caller({ cookie: given }));
  expect(check(LOGIN)).not.toThrow();
  expect(check({ ...LOGIN, password: 'new' })).toThrow('Basic auth');
  expect(check(LOGIN, cookie.replace('=', '=9'))).toThrow('Basic auth');
  jest.advanceTimersByTime(12 * 3_600_000);
  expect(check(LOGIN)).toThrow('Basic auth');
});

test('ten wrong logins shut one address out for a minute', () => {
  jest.useFakeTimers();
  const guard = new AdminGuard(LOGIN, '::');
  for (let tries = 0; tries < 10; tries++)
    expect(() => guard.logIn(caller(), { ...LOGIN, password: 'guess' })).toThrow('is wrong');
  expect(() => guard.logIn(caller(), LOGIN)).toThrow('Too many');
  expect(guard.logIn(caller({}, '10.0.0.2'), LOGIN)).toContain('HttpOnly');
  jest.advanceTimersByTime(60_001);
  expect(guard.logIn(caller(), LOGIN)).toContain('HttpOnly');
});
