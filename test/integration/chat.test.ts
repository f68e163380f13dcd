import { request as httpRequest } from 'node:http';
import {
  credentialOf,
  grant,
  keyWithCredential,
  keyWithToken,
  MODEL,
  provider,
  providerAt,
  providerKey,
  tokenOf,
} from '../support/resources.ts';
import { useGateway } from '../support/scene.ts';
import { startStandIn, USAGE } from '../support/stand-in.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const scene = useGateway({ settings: { requests: { maxBodyMegabytes: 1, forwardHeaders: ['X-Title'] } } });

describe('a request', () => {
  test("reaches the provider with the same bytes, the provider's key and none of the client's headers", async () => {
    const { gateway, standIn } = await scene({
      provider: { models: [MODEL, { name: 'alias', upstream: 'm' }] },
    });
    const rest =
      '"messages":[{"role":"user","content":"北\\u4eac"}],"new":{"2":1.0,"1":12345678901234567890}';
    const headers = {
      cookie: 'a=b',
      'openai-organization': 'other',
      'x-bf-eh-x-title': 'Shop',
      'x-request-id': 'mine',
    };
    const reply = await gateway.chat(tokenOf('app'), `\ufeff{"model":"p/alias",${rest},"fallbacks":[]}`, {
      headers,
    });

    const [call] = standIn.calls;
    expect([call.path, call.raw]).toEqual(['/v1/chat/completions', `{"model":"m",${rest}}`]);
    expect(call.headers).toMatchObject({ authorization: `Bearer ${credentialOf('p')}`, 'x-title': 'Shop' });
    expect(JSON.stringify(call.headers)).not.toMatch(/token-of|cookie|organization/);
    expect(reply.body.extra_fields).toMatchObject({
      request_type: 'chat_completion',
      provider: 'p',
      original_model_requested: 'alias',
      resolved_model_used: 'm',
      routing_info: { key: 'p', is_fallback: false },
      cost: { input_cost: 0.00001, output_cost: 0.00001, total_cost: 0.00002 },
    });
    expect(reply.headers).toMatchObject({
      'x-request-id': 'mine',
      'x-bifrost-resolved-model': 'm',
      'x-bifrost-cost': '0.00002',
    });
  });

  test('to type openai is priced from the catalog, by the tier that served it, cached tokens apart', async () => {
    const usage = {
      prompt_tokens: 1000,
      completion_tokens: 100,
      prompt_tokens_details: { cached_tokens: 600 },
    };
    const { chat } = await scene({
      provider: { type: 'openai', models: [] },
      handle: (call) => call.json(200, { choices: [], usage, service_tier: call.body.user }),
    });
    const cost = async (body) => (await chat({ model: 'p/gpt-4o-mini', ...body })).headers['x-bifrost-cost'];
    expect(await cost({})).toBe('0.000165');
    expect(await cost({ service_tier: 'priority', user: 'priority' })).toBe('0.000275');
    expect(await cost({ service_tier: 'priority', user: 'default' })).toBe('0.000165');
    expect(
      (await chat({ model: 'p/gpt-4o-mini' }, { headers: { 'x-bf-send-back-cost': 'false' } })).text,
    ).not.toContain('cost');
  });

  test('in another case still gets its alias and its price', async () => {
    const { chat, standIn } = await scene({ provider: { models: [MODEL, { name: 'big', upstream: 'm' }] } });
    for (const model of ['p/M', 'p/BIG'])
      expect((await chat({ model })).headers['x-bifrost-cost']).toBe('0.00002');
    expect(standIn.calls.map(({ body }) => body.model)).toEqual(['m', 'm']);
  });

  test('is edited for the quirks of its provider', async () => {
    const { chat, standIn } = await scene({
      provider: { quirks: { outputCapField: 'max_tokens', streamOptions: false } },
    });
    await chat({ stream: true, stream_options: { include_usage: true }, max_completion_tokens: 7 });
    expect(standIn.calls[0].body).toEqual({ model: 'm', messages: MESSAGES, stream: true, max_tokens: 7 });
  });
});

describe('a bad request', () => {
  let stage;
  beforeAll(async () => {
    stage = await scene();
  });
  const valid = '"model":"p/m","messages":[{"role":"user"}]';

  test.each([
    ['{"model":', null, 'not valid JSON'],
    ['', null, 'not valid JSON'],
    ['[]', null, 'must be a JSON object'],
    [Buffer.from(`{${valid},"user":"caf\xe9"}`, 'latin1'), null, 'not UTF-8'],
    ['{"messages":[{"role":"user"}]}', 'model', 'Missing'],
    [{ model: 'p/' }, 'model', 'Name a model after'],
    [{ model: 'p/m\r\nx-evil: 1' }, 'model', 'Write a model name'],
    ['{"model":"p/m"}', 'messages', 'Give a list of messages'],
    [{ model: 'p/m', messages: [] }, 'messages', 'at least 1 item'],
    [{ model: 'p/m', messages: [{ content: 'Hi' }] }, 'messages[0].role', 'Missing'],
    [{ model: 'p/m ' }, 'model', 'Write a model name'],
    [{ model: 'p/m', stream: 'true' }, 'stream', 'true or false'],
    [{ model: 'p/m', max_tokens: -1 }, 'max_tokens', 'at least 1'],
    [{ model: 'p/m', max_completion_tokens: 1.5 }, 'max_completion_tokens', 'whole number'],
    [{ model: 'p/m', n: '2' }, 'n', 'a whole number'],
    [{ model: 'p/m', fallbacks: 'p/m' }, 'fallbacks', 'a list'],
    [{ model: 'p/m', models: ['dear'] }, 'models', '"fallbacks" instead'],
    [`{"mod\\u0065l":"dear",${valid}}`, 'model', 'appears twice'],
    [`{${valid},"Model":"dear"}`, 'Model', 'Write it as "model"'],
  ])('%j gets a 400 that names %s', async (body, param, words) => {
    expect(await stage.gateway.chat(tokenOf('app'), body)).toMatchObject({
      status: 400,
      body: { error: { type: 'invalid_request_error', param, message: expect.stringContaining(words) } },
    });
    expect(stage.standIn.calls).toEqual([]);
  });

  test.each([
    ['x-bf-eh-authorization', 'Bearer mine'],
    ['x-bf-direct-key', 'true'],
    ['x-bf-session-id', 'x'.repeat(256)],
  ])('with the header %s gets a 400', async (name, value) => {
    expect((await stage.chat({}, { headers: { [name]: value } })).body.error.param).toBe(name);
  });

  test.each([
    ['without a key', {}, 401],
    [
      'that says it is too large',
      { authorization: `Bearer ${tokenOf('app')}`, 'content-length': 2 ** 21 },
      413,
    ],
    ['that turns out too large', { authorization: `Bearer ${tokenOf('app')}` }, 413],
  ])('%s is refused before its body has ended', async (_name, headers, status) => {
    const { promise, resolve } = Promise.withResolvers();
    const request = httpRequest(
      `${stage.gateway.url}/v1/chat/completions`,
      { method: 'POST', headers },
      resolve,
    );
    request.on('error', () => {}).write(Buffer.alloc(2 ** 20 + 1));
    expect((await promise).statusCode).toBe(status);
    request.destroy();
  });

  test('with a huge list is refused at its first fault', async () => {
    expect((await stage.chat({ messages: Array(400_000).fill(0) })).body.error.message).toBe(
      'messages[0]: Write an object.',
    );
  });

  test("to an unknown route gets OpenAI's shape too", async () => {
    const response = await fetch(`${stage.gateway.url}/v1/nothing?key=private`);
    expect([response.status, (await response.json()).error.message]).toEqual([
      404,
      'Weir has no route GET /v1/nothing.',
    ]);
  });
});

describe("a provider's failure", () => {
  test('never shows its key, in the body, the headers or the log', async () => {
    const { chat, gateway } = await scene({
      handle(call) {
        const error = {
          message: `Bad key ${call.credential}`,
          details: [{ sent: call.headers.authorization }],
        };
        if (call.body.stream) call.write(`data: ${JSON.stringify({ error })}\n\n`);
        else
          call.json(
            401,
            { error },
            { 'x-echo': call.credential, 'set-cookie': 'a=b', 'x-kept': 'yes', 'x-request-id': 'theirs' },
          );
      },
    });
    const [plain, streamed] = [await chat(), await chat({ stream: true })];
    expect(plain).toMatchObject({
      status: 401,
      headers: { 'x-kept': 'yes', 'x-upstream-request-id': 'theirs' },
      body: { is_bifrost_error: false },
    });
    expect([plain, streamed].map(({ body }) => body.error.message)).toEqual([
      'Bad key [redacted]',
      'Bad key [redacted]',
    ]);
    await gateway.recordOf(streamed.headers['x-request-id']);
    expect(JSON.stringify([plain, streamed]) + gateway.stdout + gateway.stderr).not.toMatch(
      /credential-of|token-of|set-cookie/,
    );
  });

  test('is a clear error that costs nothing and uses up no request', async () => {
    const { chat, standIn, limits } = await scene({
      limits: [
        { usd: 1, per: '1h' },
        { requests: 1, per: '1h' },
      ],
    });
    for (const [handle, status, words] of [
      [
        ({ response }) => response.writeHead(503).end('<html>Service Unavailable</html>'),
        503,
        'Service Unavailable',
      ],
      [({ response }) => response.end('<html>Log in</html>'), 502, 'not a JSON object'],
      [(call) => call.json(200, { ok: true }), 502, 'without choices'],
      [(call) => call.json(200, { error: { message: 'Out of credit', code: 402 } }), 402, 'Out of credit'],
      [(call) => call.json(400, [{ error: { message: 'In a list' } }]), 400, 'In a list'],
      [
        ({ response }) => response.writeHead(308, { location: '/elsewhere' }).end(),
        502,
        'baseUrl may be wrong',
      ],
      [({ response }) => response.destroy(), 502, 'could not be reached'],
    ]) {
      standIn.handle = handle;
      expect(await chat()).toMatchObject({
        status,
        body: { error: { message: expect.stringContaining(words) } },
      });
    }
    expect(await limits()).toMatchObject([{ used: 0, held: 0 }, { used: 0 }]);
  });

  test("to answer within the Provider's timeout is a 504, with the call ended and its input charged", async () => {
    const { chat, standIn, limits } = await scene({
      // The call has to reach the provider within this, even on a busy machine.
      provider: { timeout: '3s', retries: { max: 2 } },
      handle() {},
    });
    expect(await chat()).toMatchObject({ status: 504, body: { type: 'upstream_timeout' } });
    await standIn.calls[0].closed;
    expect(standIn.calls).toHaveLength(1);
    expect(await limits()).toMatchObject([{ used: 0.000015, held: 0 }]);
  });

  test('on a reused socket, before any byte, is retried once', async () => {
    const { chat, standIn } = await scene({
      handle: (call) => (standIn.calls.length === 2 ? call.response.destroy() : call.answer()),
    });
    await chat();
    const reply = await chat();
    expect([reply.status, standIn.calls.length, reply.headers['keep-alive']]).toEqual([
      200,
      3,
      'timeout=620',
    ]);
  });

  test('to count tokens is charged by estimate, and says so', async () => {
    const { chat } = await scene({
      handle: (call) =>
        call.answer('x'.repeat(40), { ...USAGE, prompt_tokens: 0, completion_tokens: 0, total_tokens: 0 }),
    });
    expect((await chat()).body.extra_fields).toMatchObject({
      usage_estimated: true,
      cost: { output_cost: 0.00002 },
    });
  });
});

describe('a virtual key', () => {
  let stage;
  const keyFor = (name, spec) => keyWithToken(name, { providers: [grant('p')], ...spec });
  const granted = (name, fields) => keyFor(name, { providers: [grant('p', fields)] });
  beforeAll(async () => {
    stage = await scene({
      provider: { models: [MODEL, { name: 'alias', upstream: 'dear' }, { name: 'dear' }] },
      more: (url) => [
        providerAt('q', url),
        provider('keyless', { type: 'openai' }),
        provider('openai', { type: 'openai', baseUrl: url }),
        providerKey('openai', {
          provider: 'openai',
          models: ['regex:gpt-4o(-mini)?'],
          blockedModels: ['gpt-4o'],
        }),
        keyWithCredential('narrow', { provider: 'p', models: ['m'] }),
        keyFor('plain'),
        keyFor('inactive', { active: false }),
        keyFor('expired', { expiresAt: '2020-01-01T00:00:00Z' }),
        keyFor('expiring', { expiresAt: '2999-01-01T00:00:00Z' }),
        keyFor('strict', { requiredHeaders: ['X-Tenant'] }),
        keyFor('nothing', { providers: [] }),
        granted('no-models', { models: [] }),
        granted('no-keys', { keys: [] }),
        granted('one-key', { keys: ['narrow'] }),
        granted('listed', { models: ['m', 'regex:small-[0-9]+'] }),
        granted('blocking', { blockedModels: ['dear'] }),
      ],
    });
  });

  test.each(
    [
      ['unknown', 'p/m', 401, 'access_not_found'],
      ['inactive', 'p/m', 403, 'access_blocked'],
      ['expired', 'p/m', 403, 'access_blocked'],
      ['expiring', 'p/m', 200],
      ['strict', 'p/m', 400, 'missing_required_headers'],
      ['nothing', 'p/m', 403, 'provider_blocked'],
      ['nothing', 'm', 403, 'model_blocked'],
      ['plain', 'q/m', 403, 'provider_blocked'],
      ['no-models', 'p/m', 403, 'model_blocked'],
      ['no-keys', 'p/m', 403, 'provider_blocked'],
      ['one-key', 'p/m', 200],
      ['one-key', 'p/dear', 403, 'model_blocked'],
      ['listed', 'p/small-7', 200],
      ['listed', 'p/small-7-dear', 403, 'model_blocked'],
      ['blocking', 'p/m', 200],
      ['blocking', 'p/DEAR', 403, 'model_blocked'],
      ['blocking', 'p/alias', 403, 'model_blocked'],
      ['app', 'openai/gpt-4o', 403, 'model_blocked'],
      ['app', 'keyless/gpt-4o', 503, 'provider_unavailable'],
    ].map(([name, model, status, type]) => ({ name, model, status, type })),
  )('$name asking for $model gets $status', async ({ name, model, status, type }) => {
    const before = stage.standIn.calls.length;
    const reply = await stage.gateway.chat(tokenOf(name), { model });
    expect([reply.status, reply.body.type, stage.standIn.calls.length - before]).toEqual([
      status,
      type,
      status === 200 ? 1 : 0,
    ]);
  });

  const token = tokenOf('plain');
  test.each([
    [{}, 'virtual_key_required'],
    [{ authorization: `bearer  ${token}` }, 'chat.completion'],
    [{ 'x-api-key': token, authorization: 'Bearer placeholder' }, 'chat.completion'],
    [{ 'x-goog-api-key': token }, 'chat.completion'],
    [{ 'api-key': token }, 'chat.completion'],
    [{ 'x-bf-vk': token, authorization: `Bearer ${tokenOf('inactive')}` }, 'chat.completion'],
    [{ 'x-bf-vk': 'wrong', authorization: `Bearer ${token}` }, 'access_not_found'],
    [{ 'x-api-key': tokenOf('strict'), 'x-tenant': 'a' }, 'chat.completion'],
  ])('in %j gives %s', async (headers, result) => {
    const { body } = await stage.gateway.chat(undefined, { model: 'p/m' }, { headers });
    expect(body.type ?? body.object).toBe(result);
  });

  test('lists only the models that it may use', async () => {
    const ids = async (name, options?) =>
      (await stage.gateway.sdk(tokenOf(name)).models.list(options)).data.map(({ id }) => id);
    expect(await ids('app')).toEqual(['openai/gpt-4o-mini', 'p/m', 'p/alias', 'p/dear', 'q/m']);
    expect(await ids('app', { query: { provider: 'q' } })).toEqual(['q/m']);
    expect([await ids('blocking'), await ids('nothing')]).toEqual([['p/m'], []]);
    await expect(ids('inactive')).rejects.toMatchObject({ status: 403 });
  });

  test("is looked at only after the gateway's required headers", async () => {
    const objects = [providerAt('p', (await startStandIn()).url), keyFor('app')];
    const gateway = await startGateway(objects, {
      settings: { requests: { requiredHeaders: ['X-Cost-Centre'], sendBackCost: false } },
    });
    expect((await gateway.chat(undefined, { model: 'p/m' })).body.error.message).toBe(
      'Required headers are missing: x-cost-centre.',
    );
    const reply = await gateway.chat(tokenOf('app'), { model: 'p/m' }, { headers: { 'x-cost-centre': '7' } });
    expect([reply.status, reply.body.extra_fields.cost]).toEqual([200, undefined]);
  });
});
