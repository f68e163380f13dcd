import { hash } from 'node:crypto';
import { connect } from 'node:net';
import { gunzipSync } from 'node:zlib';
import OpenAI from 'openai';
import { Agent, fetch } from 'undici';
import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import { budget, credentialOf, grant, providerAt, secret, virtualKey } from '../support/resources.ts';
import { onCleanup } from '../support/sandbox.ts';
import { delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { eventually, gate, sum, tally, times, until } from '../support/wait.ts';
import { MESSAGES, nanoUsd, QUICKSTART } from '../support/weir.ts';

let site;
let operator;
let gateways;
const tokens = [];

beforeAll(async () => {
  const [cluster, redis] = await Promise.all([startControlPlane(), startRedis()]);
  site = await install(cluster, 'weir', { redis: redis.url });
  operator = await site.startOperator();
  gateways = await times(2, () => site.startGateway());
}, 180_000);

async function applyAndWait(objects) {
  await site.apply(objects);
  await site.kubectl(['wait', '--for=condition=Ready', 'weir', '--all']);
}

async function mintedToken(name) {
  const { token } = await site.secretData(`secret/${name}`);
  tokens.push(token);
  return token;
}

/** Does a Service's job: whatever the host's name, the connection goes to this gateway. */
function serviceFor(gateway) {
  const dispatcher = new Agent({
    connect: (_options, done) => {
      const socket = connect(new URL(gateway.url).port, '127.0.0.1', () => done(null, socket));
    },
  });
  onCleanup(() => dispatcher.destroy());
  return { fetch, fetchOptions: { dispatcher } };
}

test('the example, once Ready, answers the SDK on both gateways from the minted Secret alone', async () => {
  await site.kubectl(['apply', '-f', QUICKSTART]);
  await site.kubectl(['wait', '--for=condition=Ready', '-f', QUICKSTART]);
  const env = await site.secretData('secret/demo');
  expect(env).toEqual({
    token: expect.stringMatching(/^sk-weir-[\w-]{43}$/),
    OPENAI_API_KEY: env.token,
    OPENAI_BASE_URL: 'http://weir.weir.svc:8080/v1',
    ANTHROPIC_API_KEY: env.token,
    ANTHROPIC_BASE_URL: 'http://weir.weir.svc:8080/anthropic',
  });
  tokens.push(env.token);

  Object.assign(process.env, env);
  for (const gateway of gateways) {
    const client = new OpenAI({ maxRetries: 0, ...serviceFor(gateway) });
    const request = { model: 'mock/echo', messages: MESSAGES };
    const plain = await client.chat.completions.create(request);
    const streamed = await client.chat.completions.stream(request).finalContent();
    expect(plain.choices[0].message.content).toMatch(/mock provider, not a real model.*Hi$/);
    expect(streamed).toBe(plain.choices[0].message.content);
    await until(() => gateway.logs('request').length === 2);
  }
});

test('200 concurrent requests against a limit of 50 admit 50, and spend adds up in kubectl', async () => {
  const standIn = await startStandIn((call) => {
    const n = standIn.calls.length;
    call.answer('Hello', {
      prompt_tokens: 20 + n,
      completion_tokens: 3 * n,
      prompt_tokens_details: { cached_tokens: n % 7 },
    });
  });
  const price = { input: 0.15, output: 0.6, cacheRead: 0.0375 };
  await applyAndWait([
    providerAt('shared', standIn.url, { models: [{ name: 'm', maxOutputTokens: 1000, price }] }),
    virtualKey('burst', { team: 'burst', providers: [grant('shared')] }),
    budget('burst', {
      target: { team: 'burst' },
      limits: [
        { usd: 5, per: '30d' },
        { requests: 50, per: '1h' },
      ],
    }),
  ]);
  const token = await mintedToken('burst');

  const replies = await times(200, (index) =>
    gateways[index % 2].chat(token, {
      model: 'shared/m',
      ...(index % 3 === 0 && { stream: true, stream_options: { include_usage: true } }),
    }),
  );
  expect(tally(replies.map(({ status }) => status))).toEqual({ 200: 50, 429: 150 });
  expect(standIn.calls).toHaveLength(50);

  const admitted = replies
    .filter(({ status }) => status === 200)
    .map(({ body, events }) => body ?? events.at(-1));
  const spent = sum(admitted.map(({ extra_fields }) => nanoUsd(extra_fields.cost.total_cost)));
  const byHand = admitted.map(
    ({
      usage: {
        prompt_tokens,
        completion_tokens,
        prompt_tokens_details: { cached_tokens },
      },
    }) => Math.round((prompt_tokens - cached_tokens) * 150 + cached_tokens * 37.5 + completion_tokens * 600),
  );
  expect(spent).toBe(sum(byHand));
  for (const gateway of gateways) {
    expect(await gateway.limits('burst')).toMatchObject([{ used: spent / 1e9, held: 0 }, { used: 50 }]);
  }
  await eventually(async () => {
    const [heading, row] = (await site.kubectl(['get', 'budgets', 'burst']))
      .split('\n')
      .map((line) => line.split(/ {2,}/));
    expect(Object.fromEntries(heading.map((name, index) => [name, row[index]]))).toMatchObject({
      USED: `$${spent / 1e9}`,
      LIMIT: '$5 per 30d',
      RESETS: expect.stringMatching(/^\d{4}-.*Z$/),
      STATE: 'Exhausted',
      READY: 'True',
    });
  });
});

test('a rotated provider Secret and a revoked key reach both gateways while open streams finish', async () => {
  const release = gate();
  const standIn = await startStandIn(async (call) => {
    if (!call.body.stream) return call.answer(call.credential);
    call.write(OPENING + delta('before '));
    await release.opened;
    call.write(delta('and after'));
    call.finish();
  });
  await applyAndWait([
    providerAt('live', standIn.url),
    ['paused', 'deleted'].map((name) => virtualKey(name, { providers: [grant('live')] })),
  ]);
  const [paused, deleted] = [await mintedToken('paused'), await mintedToken('deleted')];
  const streams = await Promise.all(
    gateways.flatMap((gateway) =>
      [paused, deleted].map((token) => gateway.openStream(token, { model: 'live/m' })),
    ),
  );

  // Speed is for "make bench-reaction" to measure; here it only has to happen.
  const onBoth = (token, holds) =>
    Promise.all(
      gateways.map((gateway) => until(async () => holds(await gateway.chat(token, { model: 'live/m' })))),
    );
  await site.apply([secret('live-credential', { apiKey: 'rotated-credential\n' })]);
  await onBoth(paused, ({ body }) => body.choices[0].message.content === 'rotated-credential');
  await site.patch('virtualkey/paused', { spec: { active: false } });
  await onBoth(paused, ({ status, body }) => status === 403 && body.type === 'access_blocked');
  await site.kubectl(['delete', 'virtualkey', 'deleted']);
  await onBoth(deleted, ({ status }) => status === 401);

  release.open();
  for (const stream of streams)
    expect(await stream.rest()).toMatchObject({ content: 'before and after', done: true });
  await until(
    async () => !(await site.kubectl(['get', 'secrets', '-o', 'name'])).includes('secret/deleted\n'),
  );
});

test('no provider key or token is in a log, status, Event or ConfigMap', async () => {
  const objects = await site.kubectl(['get', 'weir,events,configmaps', '-o', 'json']);
  const parts = JSON.parse(objects).items.flatMap(({ binaryData }) =>
    binaryData ? gunzipSync(Buffer.from(binaryData.part, 'base64')).toString() : [],
  );
  const everything = [
    objects,
    ...parts,
    ...[operator, ...gateways].map(({ stdout, stderr }) => stdout + stderr),
  ].join('\n');
  expect(parts.join()).toContain('"burst"');
  expect(tokens).toHaveLength(4);
  for (const text of [...tokens, credentialOf('shared'), credentialOf('live'), 'rotated-credential']) {
    for (const form of [text, btoa(text), hash('sha256', text)]) expect(everything).not.toContain(form);
  }
});
