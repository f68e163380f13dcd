import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, MODEL, providerAt, tokenOf } from '../support/resources.ts';
import { useGateway } from '../support/scene.ts';
import { startStandIn } from '../support/stand-in.ts';
import { gate, until } from '../support/wait.ts';
import { MESSAGES } from '../support/weir.ts';

const scene = useGateway();
const ROGUE = tokenOf('rogue');
const ASKED = { model: 'p/m', messages: MESSAGES, max_tokens: 9 };
const MESSAGE = {
  id: 'msg_1',
  type: 'message',
  role: 'assistant',
  content: [{ type: 'text', text: 'Hello' }],
  stop_reason: 'end_turn',
  usage: { input_tokens: 10, output_tokens: 5 },
};
const isCount = ({ path }) => path.includes('count_tokens');
const answer = (call) => call.json(200, isCount(call) ? { input_tokens: 3 } : MESSAGE);
const rogue = () => keyWithToken('rogue', { providers: [grant('*')] });
const claude = (options) =>
  scene({
    more: (url) => [rogue(), providerAt('spare', url, { type: 'anthropic' })],
    ...options,
    provider: { type: 'anthropic', retries: { max: 0 }, ...options.provider },
  });

/** Who serves "app", which would fall back if it took the key of "p" for unwell. */
async function servedBy(gateway) {
  const { headers } = await gateway.send(tokenOf('app'), '/v1/messages', {
    ...ASKED,
    fallbacks: ['spare/m'],
  });
  return headers['x-bifrost-provider'];
}

describe('health', () => {
  test('a rate limit on token counts rests the key for no chat, and for nobody else', async () => {
    const { gateway, standIn } = await claude({
      handle: (call) => (isCount(call) ? call.fail(429, { 'retry-after': '30' }) : answer(call)),
    });
    const count = async (token) => (await gateway.send(token, '/v1/messages/count_tokens', ASKED)).status;
    expect([await count(ROGUE), await count(ROGUE), standIn.calls.length]).toEqual([429, 429, 1]);
    expect((await gateway.send(ROGUE, '/v1/messages', ASKED)).status).toBe(200);
    expect(await servedBy(gateway)).toBe('p');
    standIn.handle = answer;
    expect(await count(tokenOf('app'))).toBe(200);
    expect((await gateway.api('/api/providers/p/keys')).keys).toMatchObject([{ state: 'healthy' }]);
  });

  test.each([401, 403, 404, 429])(
    "a %d for a beta flag spares even that key's other requests",
    async (status) => {
      const { gateway } = await claude({
        handle: (call) =>
          call.headers['anthropic-beta'] ? call.fail(status, { 'retry-after': '30' }) : answer(call),
      });
      for (let count = 0; count < 6; count++) {
        const reply = await gateway.send(tokenOf('app'), '/v1/messages', ASKED, {
          'anthropic-beta': 'closed',
        });
        expect(reply.status).toBe(status);
      }
      expect(await servedBy(gateway)).toBe('p');
    },
  );

  test("errors that one key provokes eject the provider key for it alone, and not in the admin's view", async () => {
    const { gateway } = await claude({
      handle: (call) =>
        call.raw.includes('poison') ? call.fail(503, { 'retry-after': '30' }) : answer(call),
    });
    expect(await servedBy(gateway)).toBe('p');
    const poison = () => gateway.send(ROGUE, '/v1/messages', { ...ASKED, system: 'poison' });
    expect([(await poison()).status, (await poison()).status]).toEqual([503, 429]);
    expect((await gateway.api('/api/providers/p/keys')).keys).toMatchObject([{ state: 'healthy' }]);
    expect(await servedBy(gateway)).toBe('p');
  });

  test("a rate limit that one key meets rests the provider key for everyone's chat", async () => {
    const { gateway, standIn } = await claude({ handle: (call) => call.fail(429, { 'retry-after': '30' }) });
    await gateway.send(ROGUE, '/v1/messages', ASKED);
    standIn.handle = answer;
    expect(await servedBy(gateway)).toBe('spare');
  });

  test("a count that fails for one key's hold is still asked for another's", async () => {
    const { gateway, standIn } = await claude({
      limits: [{ usd: 0.2, per: '1h' }],
      budgetFields: { target: {} },
      handle: (call) => (isCount(call) && call.raw.includes('poison') ? call.fail(403) : answer(call)),
    });
    const ask = (token, word) =>
      gateway.send(token, '/v1/messages', { ...ASKED, system: word.repeat(10_000) });
    await ask(ROGUE, 'poison');
    await ask(tokenOf('app'), 'honest');
    expect(standIn.calls.map(isCount)).toEqual([true, false, true, false]);
  });

  test("a key that fills a provider's queue gives way to another", async () => {
    const release = gate();
    const { gateway, chat } = await scene({
      more: rogue,
      provider: { queue: { concurrency: 1, size: 2, dropExcess: true } },
      handle: (call) => release.opened.then(() => call.answer()),
    });
    const queue = async () => (await gateway.api('/api/providers/p')).queue;
    const flood = [1, 2, 3].map(() => gateway.chat(ROGUE, { model: 'p/m' }));
    await until(async () => (await queue()).waiting === 2);
    const quiet = chat();
    await until(async () => (await queue()).dropped === 1);
    release.open();
    expect((await quiet).status).toBe(200);
    expect((await Promise.all(flood)).map(({ status }) => status).sort()).toEqual([200, 200, 503]);
  });
});

describe('free routes', () => {
  const RESPONSE = { id: 'resp_1', object: 'response', status: 'completed', output: [] };
  const FREE = [
    ['POST', '/v1/messages/count_tokens', ASKED],
    ['POST', '/v1/responses/input_tokens', { model: 'p/m', input: 'Hi' }],
    ['POST', '/genai/v1beta/models/p/m:countTokens', { contents: [{ parts: [{ text: 'Hi' }] }] }],
    ['GET', '/v1/responses/resp_1'],
    ['POST', '/v1/responses/resp_1/cancel'],
    ['GET', '/v1/files'],
    ['GET', '/v1/batches'],
    ['DELETE', '/v1/responses/resp_1'],
  ];

  test('count against requests and concurrency on every replica, and never against dollars', async () => {
    const standIn = await startStandIn((call) => call.json(200, RESPONSE));
    const resources = (limits?) => [
      providerAt('p', standIn.url, { type: 'openai', models: [MODEL] }),
      keyWithToken('app', { providers: [grant('*')] }),
      limits ? budget('all', { target: {}, limits }) : [],
    ];
    const { gateways, next } = await startReplicas(resources());
    const limitTo = (limits) => Promise.all(gateways.map((gateway) => gateway.apply(resources(limits))));
    const send = ([method, path, body]) => next().send(tokenOf('app'), path, body, {}, method);
    async function outcomes() {
      const all = [];
      for (const route of FREE) all.push(await send(route));
      return all.map(({ status, headers }) => [status, headers['x-ratelimit-remaining-requests']]);
    }
    expect((await send(['POST', '/v1/responses', { model: 'p/m', input: 'Hi' }])).status).toBe(200);

    await limitTo([{ concurrent: 0 }]);
    expect(await outcomes()).toEqual(FREE.map(() => [429, undefined]));

    const spent = [
      { usd: 0, per: '1h' },
      { tokens: 0, per: '1h' },
    ];
    await limitTo([...spent, { requests: FREE.length, per: '1h' }, { concurrent: 1 }]);
    expect(await outcomes()).toEqual(FREE.map((_route, index) => [200, String(FREE.length - 1 - index)]));
    expect(await outcomes()).toEqual(FREE.map(() => [429, '0']));
    expect((await gateways[0].limits('all')).map(({ used }) => used)).toEqual([0, 0, FREE.length, 0]);
    for (const path of ['/v1/quota', '/v1/models']) expect((await send(['GET', path])).status).toBe(200);
  });
});
