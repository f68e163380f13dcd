import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { formOf, ogg } from '../support/media.ts';
import { grant, keyWithCredential, keyWithToken, provider, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

/** What a client writes decides neither where a call goes, nor what governance and the provider each see. */

const NAME = '[^/?#\\\\]+';
/** For each way of addressing a provider, every path that chat and embeddings may have below its base URL. */
const FAMILIES = [
  { name: 'openai', paths: '/(chat/completions|embeddings)' },
  { name: 'azure', paths: '(/openai/v1/(chat/completions|embeddings)|/anthropic/v1/messages)' },
  {
    name: 'dated',
    type: 'azure',
    key: { azure: { apiVersion: '2024-10-21' } },
    paths: `(/openai/deployments/${NAME}/(chat/completions|embeddings)\\?api-version=2024-10-21|/anthropic/v1/messages)`,
  },
  { name: 'anthropic', paths: '/v1/messages' },
  { name: 'cohere', paths: '/v2/(chat|embed)' },
  { name: 'gemini', paths: '/v1beta/models/[^/?#\\\\:]+:(generateContent|batchEmbedContents)' },
  {
    name: 'vertex',
    key: { gcp: { project: 'p' } },
    paths: '/v1(beta1)?/projects/p/locations/global/publishers/(google|anthropic)/models/[^/?#\\\\:]+:\\w+',
  },
  { name: 'bedrock', paths: `/model/${NAME}/(converse|invoke)` },
  {
    name: 'huggingface',
    prefix: 'hf-inference/',
    paths: `(/api/models(/${NAME})+\\?expand\\[\\]=inferenceProviderMapping|/hf-inference/models(/${NAME})+)`,
  },
];

let gateway;
let standIn;
beforeAll(async () => {
  standIn = await startStandIn();
  gateway = await startGateway(
    [
      FAMILIES.map(({ name, type = name, key }) => {
        const baseUrl = `${standIn.origin}/${name}`;
        return [
          provider(name, { type, baseUrl, ...(type === 'huggingface' && { hubUrl: baseUrl }) }),
          keyWithCredential(name, { provider: name, ...key }),
        ];
      }),
      keyWithToken('app', { providers: [grant('*')] }),
    ],
    { settings: { requests: { forwardHeaders: ['x-title'] } } },
  );
});
beforeEach(() => Object.assign(standIn, { calls: [], handle: (call) => call.fail(400) }));

/** Unlike fetch, it sends the path as it is written. */
async function send(path, body, headers = {}, method = 'POST') {
  const { port } = new URL(gateway.url);
  const request = httpRequest({
    host: '127.0.0.1',
    port,
    path,
    method,
    headers: { 'x-bf-vk': tokenOf('app'), ...headers },
  });
  const [response] = await once(
    request.end(typeof body === 'object' ? JSON.stringify(body) : body),
    'response',
  );
  return { status: response.statusCode, text: await text(response) };
}

/** A server that tidies the path must end up with the same one. */
function expectPaths(pattern) {
  for (const { path } of standIn.calls) {
    const { pathname, search } = new URL(standIn.origin + path);
    expect(path).toMatch(new RegExp(`^${pattern}$`));
    expect(pathname + search).toBe(path);
  }
}

test.each(FAMILIES)('no model name changes the path at $name', async ({ name, prefix = '', paths }) => {
  const { host } = new URL(standIn.origin);
  const endings = [
    '',
    '/../x',
    '/..',
    '\\..\\x',
    '?key=x',
    '#x',
    '/%2e%2e/x',
    '%2f..',
    ':delete',
    '/a/b',
    '\r\na: b',
  ];
  const models = [
    ...endings.flatMap((ending) => [`cohere.embed${ending}`, `claude${ending}`]),
    ...['..', '.', '%2e%2e', `//${host}/x`, `@${host}`, `${standIn.origin}/x`, '$&{model}', 'é'],
  ].map((model) => `${name}/${prefix}${model}`);
  for (const model of models) {
    const replies = await Promise.all([
      send('/v1/chat/completions', { model, messages: MESSAGES }),
      send('/v1/embeddings', { model, input: 'a' }),
      send(`/bedrock/model/${encodeURIComponent(model)}/converse`, {
        messages: [{ content: [{ text: 'Hi' }] }],
      }),
    ]);
    expect(replies.filter(({ status }) => status !== 400)).toEqual([]);
  }
  expect(standIn.calls.length).toBeGreaterThan(models.length);
  expectPaths(`/${name}${paths}`);
});

test.each(FAMILIES)("none of a client's query or headers reach $name", async ({ name, prefix = '' }) => {
  const names = `host authorization x-api-key api-key x-goog-api-key x-goog-user-project x-amz-security-token
    openai-project x-forwarded-host x-http-method-override x-hf-bill-to cookie content-type user-agent baggage`;
  const headers = Object.fromEntries(names.split(/\s+/).map((header) => [header, 'planted/a']));
  const body = { model: `${name}/${prefix}a/b/c`, max_tokens: 20, messages: MESSAGES };
  for (const path of ['/v1/chat/completions', '/v1/messages'])
    await send(`${path}?api-version=planted&alt=planted&key=planted`, body, headers);
  expect(standIn.calls).toHaveLength(2);
  expect(JSON.stringify(standIn.calls.map(({ path, headers }) => [path, headers]))).not.toContain('planted');
});

test('the headers that do go on are each one value', async () => {
  const value = 'a%0d%0ax-added: b\t\xe9';
  const headers = { 'anthropic-beta': value, 'anthropic-version': value, 'x-bf-eh-x-title': value };
  const body = Buffer.from(JSON.stringify({ model: 'anthropic/m', max_tokens: 20, messages: MESSAGES }));
  await gateway.send(tokenOf('app'), '/v1/messages', String(body), headers);
  expect(standIn.calls[0].headers).toMatchObject({
    'anthropic-beta': value,
    'anthropic-version': value,
    'x-title': value,
  });
});

test('an id reaches a provider only if the key owns it, and then as one step of the path', async () => {
  const id = 'a/../b?c#d';
  const path = `/v1/responses/${encodeURIComponent(id)}`;
  for (const collection of ['responses', 'files', 'batches', 'videos'])
    for (const step of ['..', '%2e%2e', encodeURIComponent(id)])
      expect((await send(`/v1/${collection}/${step}`, undefined, {}, 'GET')).status).toBe(404);
  expect(standIn.calls).toEqual([]);

  standIn.handle = (call) => call.json(200, { id, status: 'completed', output: [] });
  await send('/v1/responses', { model: 'openai/gpt-5', input: 'Hi' });
  await send('/v1/videos', { model: 'openai/sora-2', prompt: 'Hi' });
  await send(`${path}/input_items?after=a%26b%3D%23&api-version=1`, undefined, {}, 'GET');
  await send(`${path.replace('responses', 'videos')}/content?variant=a%26b%3D%23&c=d`, undefined, {}, 'GET');
  expect(standIn.calls.map((call) => call.path)).toEqual(
    expect.arrayContaining([
      '/openai/responses/a%2F..%2Fb%3Fc%23d/input_items?after=a%26b%3D%23',
      '/openai/videos/a%2F..%2Fb%3Fc%23d/content?variant=a%26b%3D%23',
    ]),
  );
  // Until then the gateway asks about the video, which would count among a later test's calls.
  await gateway.logged('job charged');
});

const upload = (path, parts) =>
  fetch(gateway.url + path, { method: 'POST', headers: { 'x-bf-vk': tokenOf('app') }, body: formOf(parts) });

test("a file's name adds no part to the form", async () => {
  const filename = 'a"; name="model"\r\nContent-Type: b\r\n\r\ndear';
  await upload(
    '/v1/files?provider=openai',
    Object.entries({ purpose: 'user_data', filename, file: ogg(10) }),
  );
  expect(await standIn.calls[0].form()).toEqual([
    ['purpose', 'user_data'],
    ['file', expect.objectContaining({ name: filename, type: 'application/octet-stream' })],
  ]);
});

describe('a field that Weir acts on', () => {
  const messages = JSON.stringify(MESSAGES);
  const contents = '"contents":[{"parts":[{"text":"Hi"}]}]';
  const converse = '"messages":[{"role":"user","content":[{"text":"Hi"}]}]';
  const [gemini, bedrock] = ['/v1beta/models/gemini%2Fm:', '/bedrock/model/bedrock%2Fm/converse'];
  const model = { model: '"openai/m"' };
  const batch = '{"endpoint":"/v1/embeddings","requests":[{"custom_id":"a","body":{@,"input":"a"}}]}';
  // `@` stands for the fields.
  const cases = [
    [
      '/v1/chat/completions',
      `{@,"messages":${messages}}`,
      { ...model, stream: false, max_tokens: 20, max_completion_tokens: 20, n: 1 },
    ],
    [
      '/v1/chat/completions',
      `{"model":"openai/m","messages":${messages},"stream":true,"stream_options":{@}}`,
      { include_usage: true },
    ],
    [
      '/v1/completions',
      '{@,"prompt":"a"}',
      { model: '"openai/gpt-3.5-turbo-instruct"', stream: false, max_tokens: 20, best_of: 1 },
    ],
    [
      '/v1/responses',
      '{@,"input":"a"}',
      { ...model, stream: false, max_output_tokens: 20, background: false },
    ],
    ['/v1/messages', `{@,"messages":${messages}}`, { model: '"anthropic/m"', stream: false, max_tokens: 20 }],
    [`${gemini}generateContent`, `{@,${contents}}`, { model: '"m"', generationConfig: '{}' }],
    [
      `${gemini}generateContent`,
      `{"generationConfig":{@},${contents}}`,
      { maxOutputTokens: 20, candidateCount: 1 },
    ],
    [`${gemini}embedContent`, '{@,"content":{}}', model],
    [`${gemini}batchEmbedContents`, '{"requests":[{@}]}', model],
    [bedrock, `{@,${converse}}`, { ...model, inferenceConfig: '{}' }],
    [bedrock, `{"inferenceConfig":{@},${converse}}`, { maxTokens: 20 }],
    ['/v1/embeddings', '{@,"input":"a"}', model],
    ['/v1/rerank', '{@,"query":"a","documents":["b"]}', { model: '"cohere/m"' }],
    ['/v1/audio/speech', '{@,"input":"a","voice":"b"}', { ...model, stream_format: '"audio"' }],
    ['/v1/images/generations', '{@,"prompt":"a"}', { ...model, n: 1, stream: false }],
    ['/v1/videos', '{@,"prompt":"a"}', { ...model, seconds: 4 }],
    ['/v1/batches', batch, model],
  ];
  const escaped = (name) => `\\u00${name.charCodeAt(0).toString(16)}${name.slice(1)}`;
  /** Go reads these two letters as "s" and "k". */
  const folded = (name) => name.replace('s', 'ſ').replace('k', '\u212a');

  test.each(cases)('of %s cannot be sent twice under any spelling: %s', async (path, template, fields) => {
    const members = Object.entries(fields).map(([name, json]) => `"${name}":${json}`);
    const sendWith = (all) => send(path, template.replace('@', all.join()));
    for (const [name, json] of Object.entries(fields)) {
      for (const spelling of [name, escaped(name), name.toUpperCase(), folded(name)]) {
        const second = `"${spelling}":${json}`;
        for (const all of [
          [second, ...members],
          [...members, second],
        ])
          expect((await sendWith(all)).text).toMatch(/appears twice|Write it as|without escapes/);
      }
    }
    expect(standIn.calls).toEqual([]);
    await sendWith(members);
    expect(standIn.calls).toHaveLength(1);
  });

  test.each([
    [`${gemini}generateContent`, `{${contents},"generationConfig":{},"generation_config":{}}`],
    [
      `${gemini}generateContent`,
      `{${contents},"generationConfig":{"maxOutputTokens":1,"max_output_tokens":9}}`,
    ],
    [bedrock, `{${converse},"additionalModelRequestFields":{"max_tok\\u0065ns":9}}`],
  ])('of %s has no second name: %s', async (path, body) => {
    expect((await send(path, body)).text).toMatch(/same field|where Budgets see it/);
  });

  test('is not sent on from the body where the path names it', async () => {
    await send('/openai/deployments/openai%2Fm/embeddings', '{"mod\\u0065l":"dear","input":"a"}');
    await send(`${gemini}generateContent`, `{"model":"dear",${contents}}`);
    await send(`${gemini}countTokens`, '{"generateContentRequest":{"model":"dear","mod\\u0065l":"dear"}}');
    await send(bedrock, `{"model":"dear",${converse}}`);
    expect(standIn.calls.map(({ raw }) => raw.includes('dear'))).toEqual([false, false, false, false]);
  });

  test.each(['model', 'Model', 'model[]'])('is refused in a form beside %s', async (name) => {
    const parts = [
      ['model', 'openai/m'],
      ['file', ogg(10)],
      [name, 'dear'],
    ];
    expect((await (await upload('/v1/audio/transcriptions', parts)).json()).error.param).toBe('model');
  });
});
