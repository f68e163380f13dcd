import { budget, grant, keyWithToken, MODEL, providerAt, tokenOf } from '../support/resources.ts';
import { useGateway } from '../support/scene.ts';
import { delta, OPENING } from '../support/stand-in.ts';
import { gate, tally, times } from '../support/wait.ts';

const scene = useGateway();
const perHour = (limit) => ({ ...limit, per: '1h' });

/** Streams stay open until `open()`; other requests are answered at once. */
function holding() {
  const { opened, open } = gate();
  async function handle(call) {
    if (!call.body.stream) return call.answer();
    call.write(OPENING + delta('Hi'));
    await opened;
    call.finish();
  }
  return { handle, open };
}

async function statuses(count, send) {
  const seen = [];
  while (seen.length < count) seen.push((await send()).status);
  return seen;
}

describe('a hard dollar limit', () => {
  test('refuses what cannot fit with 402, saying what is left and when it resets', async () => {
    const { chat, name, standIn, limits } = await scene({
      limits: [{ usd: 0.001, per: '1Y' }, perHour({ requests: 5 })],
      budgetFields: { timeZone: 'Asia/Tokyo' },
    });
    await chat({ max_tokens: 10 });
    const { status, headers, body } = await chat({ max_tokens: 200, n: 3 });
    const [{ resetsAt }, requests] = await limits();
    expect([status, body.type, standIn.calls.length, requests.used]).toEqual([402, 'budget_exceeded', 1, 1]);
    expect(resetsAt).toMatch(/-12-31T15:00:00.000Z$/);
    expect(body.error.message).toBe(
      `Budget "${name}" ($0.001 per 1Y for key default/app) has $0.00098 left; this request may use $0.001282. ` +
        `It resets at ${resetsAt}. $0.00002 is spent, and $0 is held. It needs $0.000082 for its input and $0.0012 for its output. A lower max_tokens or a shorter prompt may fit.`,
    );
    expect(Number(headers['retry-after']) * 1000 + Date.now()).toBeCloseTo(Date.parse(resetsAt), -5);
  });

  test('gives 429 to what fits only once other holds settle', async () => {
    const { handle, open } = holding();
    const { chat, openStream, limits } = await scene({ handle, limits: [perHour({ usd: 0.001 })] });
    const stream = await openStream({ max_tokens: 400 });
    expect(await limits()).toMatchObject([{ used: 0, held: 0.00089 }]);
    expect(await chat({ max_tokens: 400 })).toMatchObject({
      status: 429,
      headers: { 'retry-after': '1' },
      body: { error: { message: expect.stringContaining('requests in progress hold $0.00089') } },
    });
    open();
    await stream.rest();
    expect((await chat({ max_tokens: 400 })).status).toBe(200);
  });

  test.each([
    ['nothing, if it affords the whole model', {}, 1, undefined, undefined],
    ['the most that it affords', {}, 0.001, 'max_tokens', 470],
    ["the same, in OpenAI's own field", { type: 'openai' }, 0.001, 'max_completion_tokens', 470],
    [
      "a default, if the model's own is unknown",
      { models: [{ ...MODEL, maxOutputTokens: undefined }] },
      1,
      'max_tokens',
      4096,
    ],
  ])('caps a request that names no cap at %s', async (_name, provider, usd, field, cap) => {
    const { chat, standIn } = await scene({ provider, limits: [perHour({ usd })] });
    const { body, headers } = await chat();
    const { model: _model, messages: _messages, ...added } = standIn.calls[0].body;
    expect(added).toEqual(field ? { [field]: cap } : {});
    expect([body.extra_fields.applied_output_cap, headers['x-weir-output-cap']]).toEqual([
      cap,
      cap && String(cap),
    ]);
  });

  test('holds for an image by its most tokens, not by its bytes', async () => {
    const { chat } = await scene({ limits: [perHour({ usd: 0.06 })] });
    const image = (url) => ({ type: 'image_url', image_url: { url } });
    const send = async (content) => (await chat({ messages: [{ role: 'user', content }] })).status;
    expect(await send([image(`data:image/png;base64,${'A'.repeat(500_000)}`)])).toBe(200);
    expect(await send([image('https://example.com/a.png'), image('https://example.com/b.png')])).toBe(402);
  });

  test('refuses a model with no price', async () => {
    const { chat, standIn } = await scene();
    expect(await chat({ model: 'p/unpriced' })).toMatchObject({
      status: 403,
      body: { type: 'model_unpriced' },
    });
    expect(standIn.calls).toEqual([]);
  });
});

test('a soft limit admits while under it, edits nothing, and flags a model with no price', async () => {
  const { chat, limits, standIn } = await scene({
    limits: [perHour({ usd: 0.00003 })],
    budgetFields: { enforcement: 'soft' },
  });
  expect((await chat({ model: 'p/unpriced' })).body.extra_fields.unpriced).toBe(true);
  expect(await statuses(3, chat)).toEqual([200, 200, 402]);
  expect(await limits()).toMatchObject([{ used: 0.00004 }]);
  expect(standIn.calls.map(({ body }) => body.max_tokens)).toEqual([undefined, undefined, undefined]);
});

test('an observed limit only counts', async () => {
  const { chat, limits } = await scene({
    limits: [perHour({ usd: 0 }), perHour({ requests: 1 }), { concurrent: 0 }],
    budgetFields: { enforcement: 'observe' },
  });
  expect(await statuses(2, chat)).toEqual([200, 200]);
  expect(Object.keys((await chat()).headers).join()).not.toContain('ratelimit');
  expect(await limits()).toMatchObject([{ used: 0.00006 }, { used: 3 }, { used: 0 }]);
});

test('a request limit admits exactly its number, and replies carry the tightest limit', async () => {
  const { chat } = await scene({
    limits: [
      { requests: 100, per: '7d' },
      perHour({ requests: 10 }),
      perHour({ tokens: 1000 }),
      perHour({ usd: 2 }),
    ],
    handle: (call) =>
      call.answer('Hello', undefined, { 'x-ratelimit-remaining-requests': '9999', 'x-ratelimit-other': '1' }),
  });
  const { headers } = await chat();
  expect(
    Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('x-ratelimit-'))),
  ).toEqual({
    'x-ratelimit-limit-requests': '10',
    'x-ratelimit-remaining-requests': '9',
    'x-ratelimit-limit-tokens': '1000',
    'x-ratelimit-remaining-tokens': '985',
    'x-ratelimit-limit-usd': '2',
    'x-ratelimit-remaining-usd': '1.99998',
    ...Object.fromEntries(
      ['requests', 'tokens', 'usd'].map((unit) => [
        `x-ratelimit-reset-${unit}`,
        expect.stringMatching(/^3[56]\d\ds$/),
      ]),
    ),
  });
  const replies = await times(30, () => chat());
  expect(tally(replies.map(({ body }) => body.type ?? 'answered'))).toEqual({
    answered: 9,
    request_limited: 21,
  });
  expect((await chat()).headers).toMatchObject({
    'x-ratelimit-remaining-requests': '0',
    'retry-after': expect.stringMatching(/^3[56]\d\d$/),
  });
});

test('a token limit holds an estimate and settles to the real total', async () => {
  const { handle, open } = holding();
  const { chat, openStream, limits } = await scene({ handle, limits: [perHour({ tokens: 40 })] });
  const stream = await openStream();
  expect(await limits()).toMatchObject([{ used: 0, held: 19 }]);
  open();
  await stream.rest();
  expect(await statuses(1, chat)).toEqual([200]);
  expect(await chat()).toMatchObject({ status: 429, body: { type: 'token_limited' } });
  expect(await limits()).toMatchObject([{ used: 30, held: 0 }]);
});

test('a concurrency limit has its place back by the time that a reply has arrived', async () => {
  const { handle, open } = holding();
  const { chat, openStream } = await scene({ handle, limits: [{ concurrent: 1 }] });
  const stream = await openStream();
  expect(await chat()).toMatchObject({
    status: 429,
    body: { type: 'rate_limited' },
    headers: { 'x-ratelimit-remaining-concurrent': '0' },
  });
  open();
  await stream.rest();
  expect(await statuses(5, chat)).toEqual([200, 200, 200, 200, 200]);
});

test('each Budget counts the requests that all fields of its target match, shared or apiece', async () => {
  const targets = {
    everything: {},
    customer: { customer: 'acme' },
    team: { team: 'ml' },
    'team-of-customer': { team: 'web', customer: 'other' },
    provider: { provider: 'q' },
    model: { models: ['M'] },
    prefixed: { models: ['p/alias'] },
    'key-on-provider': { virtualKey: 'one', provider: 'p' },
  };
  const limits = [perHour({ requests: 100 })];
  const { gateway } = await scene({
    provider: { models: [MODEL, { name: 'alias', upstream: 'm' }] },
    more: (url) => [
      providerAt('q', url),
      Object.entries({ one: 'ml', two: 'ml', three: 'web' }).map(([name, team]) =>
        keyWithToken(name, { team, customer: 'acme', providers: [grant('*')] }),
      ),
      Object.entries(targets).map(([name, target]) => budget(name, { target, limits })),
      budget('per-key', { target: { team: 'ml' }, each: 'virtualKey', limits: [perHour({ requests: 2 })] }),
      budget('per-team', { target: { customer: 'acme' }, each: 'team', limits }),
      budget('per-customer', { target: {}, each: 'customer', limits }),
    ],
  });
  const requests = [
    ['one', 'p/alias'],
    ['one', 'q/other'],
    ['one', 'p/m'],
    ['two', 'q/m'],
    ['three', 'p/other'],
    ['app', 'p/m'],
  ];
  const replies = [];
  for (const [name, model] of requests) replies.push(await gateway.chat(tokenOf(name), { model }));
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 429, 200, 200, 200]);
  expect(replies[2].body.error.message).toContain(
    'Budget "per-key" (2 requests per 1h for team ml, key default/one) has 0 requests left',
  );

  const used = async (name) => {
    const [{ used, allowances }] = await gateway.limits(name);
    return allowances ? Object.fromEntries(allowances.map(({ subject, used }) => [subject, used])) : used;
  };
  expect(await Promise.all(Object.keys(targets).map(used))).toEqual([5, 4, 3, 0, 2, 3, 1, 1]);
  expect(await Promise.all(['per-key', 'per-team', 'per-customer'].map(used))).toEqual([
    { 'default/one': 2, 'default/two': 1 },
    { ml: 3, web: 1 },
    { acme: 4, '': 1 },
  ]);
});

test('a window that is not calendar-aligned opens at first use', async () => {
  const { chat, limits } = await scene({
    limits: [{ usd: 1, per: '1M' }],
    budgetFields: { calendarAligned: false },
  });
  expect(await limits()).toEqual([{ unit: 'usd', per: '1M', limit: 1, used: 0, held: 0, resetsAt: null }]);
  await chat();
  expect(Date.parse((await limits())[0].resetsAt)).toBeCloseTo(Date.now() + 30 * 86_400_000, -5);
});
