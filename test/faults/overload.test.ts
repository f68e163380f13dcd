import { once } from 'node:events';
import { request } from 'node:http';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { eventually, gate, tally, times, until } from '../support/wait.ts';
import { nanoUsd, startGateway, writeTemp } from '../support/weir.ts';

async function scene(settings, handle?) {
  const [standIn, redis] = [await startStandIn(handle), await startRedis()];
  const objects = [
    providerAt('p', standIn.url),
    ['app', 'other'].map((name) => keyWithToken(name, { providers: [grant('*')] })),
    budget('all', { target: {}, limits: [{ usd: 1000, per: '30d' }] }),
  ];
  const gateway = await startGateway(objects, {
    redis: redis.url,
    settings: { ledger: { timeout: '20s' }, ...settings },
  });
  const chat = (body = {}, key = 'app') => gateway.chat(tokenOf(key), { model: 'p/m', ...body });
  const ledgerAgrees = () =>
    eventually(async () => {
      const [{ used, held }] = await gateway.limits('all');
      expect([nanoUsd(used), held]).toEqual([standIn.calls.length * COST_NANO_USD, 0]);
    });
  return { standIn, gateway, chat, ledgerAgrees };
}

const REFUSED = {
  status: 503,
  headers: { 'retry-after': '1' },
  body: { error: { type: 'gateway_overloaded' } },
};
const prompt = (kilobytes) => ({ messages: [{ role: 'user', content: 'x'.repeat(kilobytes * 1024) }] });

test('at ten times its capacity a gateway refuses most requests, serves the rest, its probes and a quiet key, and recovers', async () => {
  // 20 ms of work for each request that gets in, so that any machine can send ten times as many as that allows.
  const module = writeTemp(
    'work.mjs',
    `export default () => ({ name: 'work', onError: 'fail', httpPre() { for (const end = performance.now() + 20; performance.now() < end; ); } })`,
  );
  const { gateway, chat, ledgerAgrees } = await scene({ overload: {}, plugins: [{ module }] });
  const [sent, statuses, probes] = [[], [], []];
  const flood = setInterval(() => {
    for (let index = 0; index < 10; index++) sent.push(chat().then(({ status }) => statuses.push(status)));
  }, 20);
  try {
    await gateway.logged('overloaded; refusing requests');
    await until(async () => {
      probes.push((await fetch(`${gateway.url}/ready`)).status);
      if (tally(statuses)[503] > 500) probes.push((await chat({}, 'other')).status);
      return tally(statuses)[503] > 2000;
    }, 80_000);
  } finally {
    clearInterval(flood);
  }
  await Promise.all(sent);
  expect([Object.keys(tally(statuses)), Object.keys(tally(probes))]).toEqual([['200', '503'], ['200']]);
  expect(tally(statuses)[200]).toBeLessThan(tally(statuses)[503]);
  expect(await gateway.metrics()).toContain(`weir_overload_refusals_total ${tally(statuses)[503]}\n`);
  await until(async () => (await times(5, () => chat())).every(({ status }) => status === 200));
  await ledgerAgrees();
}, 120_000);

test('requests in flight are bounded', async () => {
  const held = gate();
  const { standIn, chat, ledgerAgrees } = await scene({ overload: { maxRequestsInFlight: 3 } }, (call) =>
    held.opened.then(() => call.answer()),
  );
  const open = times(3, () => chat());
  await until(() => standIn.calls.length === 3);
  expect(await chat()).toMatchObject(REFUSED);
  held.open();
  await open;
  await eventually(async () => expect((await chat()).status).toBe(200));
  await ledgerAgrees();
});

test.each([
  ['requests', { maxRequestsInFlight: 4 }, 4, 1],
  ['bodies', { maxBodyMegabytesInFlight: 1 }, 3, 340],
  ['one body past the setting', { maxBodyMegabytesInFlight: 1 }, 1, 3000],
  ['the disk', { maxDiskMegabytesInFlight: 20 }, 2, 6000],
])(
  'a key that has filled the gateway with %s is refused before another',
  async (_name, overload, count, kilobytes) => {
    const { standIn, chat, ledgerAgrees } = await scene(
      { overload: { maxDelay: '1m', ...overload } },
      () => {},
    );
    const open = times(count, () => chat(prompt(kilobytes)));
    await until(() => standIn.calls.length === count);
    standIn.handle = (call) => call.answer();
    expect(await chat(prompt(kilobytes))).toMatchObject(REFUSED);
    expect((await chat(prompt(10), 'other')).status).toBe(200);
    for (const call of standIn.calls.slice(0, count)) call.answer();
    await open;
    await ledgerAgrees();
  },
);

test('bodies in memory are bounded, however they are announced, and a stream lets go of its own', async () => {
  const { standIn, gateway, chat, ledgerAgrees } = await scene(
    { overload: { maxBodyMegabytesInFlight: 1 } },
    () => {},
  );
  const post = (headers) =>
    request(`${gateway.url}/v1/chat/completions`, {
      method: 'POST',
      headers: { 'x-bf-vk': tokenOf('app'), ...headers },
    }).on('error', () => {});
  const boast = post({ 'content-length': 50_000_000 });
  boast.flushHeaders();
  await eventually(async () => expect(await gateway.metrics()).toContain('weir_active_requests 1\n'));

  const large = chat({ stream: true, ...prompt(1500) });
  await until(() => standIn.calls.length === 1);
  expect(await chat(prompt(1))).toMatchObject(REFUSED);
  standIn.calls[0].write(OPENING + delta('Hel'));
  standIn.handle = (call) => call.answer();
  await eventually(async () => expect((await chat(prompt(700))).status).toBe(200));

  standIn.handle = () => {};
  const waiting = chat(prompt(700));
  await until(() => standIn.calls.length === 3);
  const unannounced = post({ 'transfer-encoding': 'chunked' }).end(
    JSON.stringify({ model: 'p/m', ...prompt(700) }),
  );
  expect((await once(unannounced, 'response'))[0].resume().statusCode).toBe(503);
  standIn.calls[0].finish();
  standIn.calls[2].answer();
  expect([(await large).done, (await waiting).status]).toEqual([true, 200]);
  boast.destroy();
  await ledgerAgrees();
});
