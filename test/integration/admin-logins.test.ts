import { once } from 'node:events';
import { request } from 'node:http';
import { connectRedis, firstConnection, parseRedisUrl } from '../../clients/redis.ts';
import { LoginPace } from '../../gateway/stores/login-pace.ts';
import { watch } from '../support/live-socket.ts';
import { startRedis } from '../support/redis.ts';
import { startReplicas } from '../support/replicas.ts';
import { onCleanup } from '../support/sandbox.ts';
import { times, until } from '../support/wait.ts';

const env = { WEIR_ADMIN_USERNAME: 'admin', WEIR_ADMIN_PASSWORD: 'right' };
const basic = (password) => ({ authorization: `Basic ${btoa(`admin:${password}`)}` });

/** On a connection of its own, so that nothing but its headers and address says who it is. */
async function ask(gateway, headers, { body = undefined, localAddress = '127.0.0.1' } = {}) {
  const options = { method: body ? 'POST' : 'GET', headers, agent: false, localAddress };
  const [response] = await once(request(`${gateway.adminUrl}/api/session`, options).end(body), 'response');
  return { status: response.resume().statusCode, headers: response.headers };
}
const logIn = (gateway, password, headers = {}) =>
  ask(gateway, headers, { body: JSON.stringify({ username: 'admin', password }) });

/** Guesses from many connections, so that a turn that comes free is taken at once. Gives the way to stop. */
async function keepGuessing(guess) {
  let [refused, stopped] = [false, false];
  const guessers = times(24, async () => {
    while (!stopped) if ((await guess()).status === 429) refused = true;
  });
  await until(() => refused);
  return () => {
    stopped = true;
    return guessers;
  };
}

test('guesses at one replica slow every way in at the other, but not those who have logged in before', async () => {
  const { gateways, redis } = await startReplicas([], { env });
  const [here, there] = gateways;
  const script = { ...basic('right'), 'user-agent': 'script' };
  await ask(here, script);
  const { headers } = await logIn(here, 'right', { 'user-agent': 'browser' });
  const [session, device] = headers['set-cookie'].map((text) => text.split(';')[0]);

  const stop = await keepGuessing(() => ask(here, basic('guess')));
  const refusal = (tries) => until(async () => (await tries()).status === 429);
  await Promise.all([
    refusal(() => ask(there, basic('guess'))),
    refusal(() => logIn(there, 'guess')),
    refusal(() => watch(there, basic('guess'))),
  ]);
  const admins = await Promise.all([
    ask(there, script),
    ask(there, { cookie: session }),
    logIn(there, 'right', { cookie: device }),
    ask(there, basic('right'), { localAddress: '127.0.0.2' }),
  ]);
  expect(admins.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
  expect((await watch(there, script)).frames).toEqual([]);

  await stop();
  expect((await logIn(there, 'right')).status).toBe(200);
  expect((await redis.admin.keys('*login-lane*')).length).toBeLessThanOrEqual(2);
});

test('while Redis is away, a replica slows guesses by itself and knows its own admins', async () => {
  const { gateways, redis } = await startReplicas([], { env });
  const [here] = gateways;
  const script = { ...basic('right'), 'user-agent': 'script' };
  await ask(here, script);
  await redis.process.stop('SIGKILL');
  const guesses = Array.from({ length: 40 }, () => ask(here, basic('guess')));
  const refused = await Promise.any(
    guesses.map(async (guess) => ((await guess).status === 429 ? guess : Promise.reject())),
  );
  expect(Number(refused.headers['retry-after'])).toBeGreaterThan(0);
  expect((await ask(here, script)).status).toBe(200);
  await Promise.all(guesses);
});

describe.each(['Redis', 'one process'])('the pace in %s', (where) => {
  const lane = (name, burst) => ({ name, burst, intervalMs: 3_600_000 });
  let redis;
  let pace;
  beforeEach(async () => {
    redis = where === 'Redis' ? await startRedis() : undefined;
    const client = redis && connectRedis(parseRedisUrl(redis.url));
    if (client) await firstConnection(client);
    onCleanup(() => client?.disconnect());
    const alone = new LoginPace();
    // A new one each time, so that only Redis remembers.
    pace = () => (client ? new LoginPace(client) : alone);
  });
  const passes = async (login) => (await pace().waitMs({ isRight: false, client: 'c', ...login })) === 0;

  test('judges a burst of parallel guesses, and keeps nothing of the rest', async () => {
    const passed = await times(300, (index) => passes({ lanes: [lane(`own${index}`, 5), lane('all', 3)] }));
    expect(passed.filter(Boolean)).toHaveLength(3);
    expect(await passes({ isRight: true, lanes: [lane('all', 3)] })).toBe(false);
    expect(await passes({ lanes: [lane('own299', 1)] })).toBe(true);
    if (redis) expect(await redis.admin.dbsize()).toBe(5);
  });

  test('knows the last thousand clients that were right', async () => {
    const login = { lanes: [lane('all', 1)], knownLane: lane('known', 1), isRight: true };
    await times(1100, (index) => passes({ ...login, client: `c${index}` }));
    await passes({ ...login, isRight: false, client: 'stranger' });
    const known = await times(1100, (index) => passes({ ...login, client: `c${index}` }));
    expect(known.filter(Boolean)).toHaveLength(1000);
  });
});
