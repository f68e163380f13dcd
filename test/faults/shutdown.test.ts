import { Client } from 'undici';
import { grant, keyWithToken, provider, providerAt, tokenOf } from '../support/resources.ts';
import { delta, startStandIn } from '../support/stand-in.ts';
import { gate, until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const ECHO = { model: 'mock/echo' };
const mock = provider('mock', { type: 'mock' });
const app = keyWithToken('app', { providers: [grant('*')] });

const probes = (gateway) =>
  Promise.all(['health', 'ready'].map(async (path) => (await fetch(`${gateway.url}/${path}`)).status));

test('goes unready, and keeps taking requests for the delay', async () => {
  const gateway = await startGateway([mock, app], { settings: { shutdown: { delay: '1h' } } });
  expect(await probes(gateway)).toEqual([200, 200]);
  gateway.signal('SIGTERM');
  await gateway.logged('draining');
  expect(await probes(gateway)).toEqual([200, 503]);
  expect(await gateway.chat(tokenOf('app'), ECHO)).toMatchObject({
    status: 200,
    headers: { connection: 'close' },
  });
  // A second signal is the way to say "now".
  await until(() => !gateway.signal('SIGTERM'));
  expect(await gateway.exited).toBe(0);
});

test("answers one more request on a stream's connection, which it had promised to keep", async () => {
  const release = gate();
  const standIn = await startStandIn((call) => {
    if (!call.body.stream) return call.answer();
    call.write(delta('before'));
    return release.opened.then(() => call.finish());
  });
  const gateway = await startGateway([
    providerAt('p', standIn.url),
    keyWithToken('app', { providers: [grant('p')] }),
  ]);
  const client = new Client(gateway.url);
  const ask = (stream) =>
    client.request({
      method: 'POST',
      path: '/v1/chat/completions',
      headers: { 'x-bf-vk': tokenOf('app') },
      body: JSON.stringify({ model: 'p/m', messages: MESSAGES, stream }),
    });
  const [first, other] = [await ask(true), await gateway.openStream(tokenOf('app'), { model: 'p/m' })];
  gateway.signal('SIGTERM');
  await until(async () => (await gateway.chat('none', ECHO)).body.type === 'gateway_shutting_down');
  release.open();
  await first.body.text();
  expect(await ask(false)).toMatchObject({ statusCode: 200, headers: { connection: 'close' } });
  expect([(await other.rest()).done, await gateway.exited]).toEqual([true, 0]);
});
