import { GoogleGenAI } from '@google/genai';
import { readRecordings } from '../support/recordings.ts';
import { keyWithCredential, provider, tokenOf } from '../support/resources.ts';
import { useStrictProviders } from '../support/vendors/stage.ts';

const stage = useStrictProviders({
  more: (origin) => [
    provider('priced', {
      type: 'cohere',
      baseUrl: origin,
      models: [{ name: 'rerank', price: { input: 0, output: 0, request: 0.002 } }],
    }),
    provider('local', {
      type: 'vllm',
      baseUrl: origin,
      models: [{ name: 'm', price: { input: 1, output: 2 } }],
    }),
    ['priced', 'local'].map((name) => keyWithCredential(name, { provider: name })),
  ],
});
const sdk = () => stage.gateway.sdk(tokenOf('app'));
const vectorOf = (text) => [Number(text), 0.5];
const TEXTS = Array.from({ length: 120 }, (_, index) => String(index));

test.each([
  [
    'gemini/gemini-embedding-001',
    ':batchEmbedContents',
    2,
    ({ requests }) => ({
      embeddings: requests.map(({ content }) => ({ values: vectorOf(content.parts[0].text) })),
    }),
  ],
  [
    'vertex/text-embedding-005',
    '/publishers/google/models/text-embedding-005:predict',
    14,
    ({ instances }) => ({
      predictions: instances.map(({ content }) => ({ embeddings: { values: vectorOf(content) } })),
    }),
  ],
  [
    'vertex/gemini-embedding-2',
    ':embedContent',
    120,
    ({ content }) => ({ embedding: { values: vectorOf(content.parts[0].text) } }),
  ],
  ['cohere/embed-v4.0', '/v2/embed', 2, ({ texts }) => ({ embeddings: { float: texts.map(vectorOf) } })],
  ['bedrock/cohere.embed-english-v3', '/invoke', 2, ({ texts }) => ({ embeddings: texts.map(vectorOf) })],
  [
    'bedrock/amazon.titan-embed-text-v2:0',
    '/model/amazon.titan-embed-text-v2%3A0/invoke',
    120,
    ({ inputText }) => ({ embedding: vectorOf(inputText) }),
  ],
  [
    'bedrock/amazon.nova-2-multimodal-embeddings-v1:0',
    '/invoke',
    120,
    ({ singleEmbeddingParams: { text } }) => ({ embeddings: [{ embedding: vectorOf(text.value) }] }),
  ],
])(
  "%s gives OpenAI's SDK its vectors in order, in as many calls as it needs",
  async (model, path, count, answer) => {
    stage.standIn.handle = (call) => call.json(200, answer(call.body));
    const { data, usage } = await sdk().embeddings.create({ model, input: TEXTS, dimensions: 256 });
    expect(data.map(({ embedding }) => embedding)).toEqual(TEXTS.map(vectorOf));
    expect([
      stage.standIn.calls.length,
      stage.call.path.endsWith(path),
      /imension(s|ality)?":256/.test(stage.call.raw),
      usage.prompt_tokens > 0,
    ]).toEqual([count, true, true, true]);
  },
);

test("Google's SDK embeds through an OpenAI model, and a purpose that it has no use for is reported", async () => {
  stage.standIn.handle = (call) =>
    call.json(200, {
      data: call.body.input.map((text, index) => ({ index, embedding: vectorOf(text) })).reverse(),
    });
  const { models } = new GoogleGenAI({
    apiKey: tokenOf('app'),
    httpOptions: { baseUrl: `${stage.gateway.url}/genai` },
  });
  const { embeddings, sdkHttpResponse } = await models.embedContent({
    model: 'openai/text-embedding-3-small',
    contents: ['1', '2'],
    config: { taskType: 'RETRIEVAL_QUERY' },
  });
  expect([embeddings.map(({ values }) => values), sdkHttpResponse.headers['x-weir-dropped-params']]).toEqual([
    ['1', '2'].map(vectorOf),
    'requests[].taskType',
  ]);
});

test('a failure partway stops the calls, and charges for those that were answered', async () => {
  stage.standIn.handle = (call) =>
    call.body.inputText === '3'
      ? call.fail(400)
      : call.json(200, { embedding: [1], inputTextTokenCount: 1000 });
  const failed = await stage.send('/v1/embeddings', {
    model: 'bedrock/amazon.titan-embed-text-v2:0',
    input: TEXTS,
  });
  expect([failed.status, stage.standIn.calls.length, await stage.costOf(failed)]).toEqual([
    400,
    8,
    7 * 1000 * 20,
  ]);
});

test.each([
  [{ model: 'anthropic/claude', input: 'a' }, 400, 'has no embeddings API'],
  [{ model: 'cohere/embed-v4.0', input: [[1, 2]] }, 400, 'token ids'],
  [{ model: 'cohere/embed-v4.0', input: [] }, 400, 'input: Write a string'],
  [{ model: 'cohere/embed-v4.0', input: ['a', 'b'] }, 502, 'one vector for each text'],
])('%j is a %d', async (body, status, words) => {
  stage.standIn.handle = (call) => call.json(200, { embeddings: { float: [[1]] } });
  expect(await stage.send('/v1/embeddings', body)).toMatchObject({
    status,
    body: { error: { message: expect.stringContaining(words) } },
  });
});

test('rerank is charged by the search at Cohere, and by the token at a server of your own', async () => {
  const results = [{ index: 1, relevance_score: 0.9 }];
  const request = { query: 'q', documents: ['a', { text: 'b' }], top_n: 1, return_documents: true };
  stage.standIn.handle = (call) =>
    call.json(200, {
      results,
      ...(call.path === '/v2/rerank'
        ? { meta: { billed_units: { search_units: 2 } } }
        : { usage: { total_tokens: 9 } }),
    });
  const ranked = await stage.send('/v1/rerank', { model: 'priced/rerank', ...request });
  expect(stage.sent).toEqual({ model: 'rerank', query: 'q', documents: ['a', 'b'], top_n: 1 });
  expect([ranked.body.results, await stage.costOf(ranked)]).toEqual([
    [{ ...results[0], document: { text: 'b' } }],
    4_000_000,
  ]);
  expect([
    await stage.costOf(await stage.send('/v1/rerank', { model: 'local/m', ...request })),
    stage.call.path,
  ]).toEqual([9000, '/v1/rerank']);
});

const recorded = [
  'openai-embeddings',
  'openai-completions',
  'gemini-embed',
  'cohere-embed',
  'bedrock-invoke',
  'anthropic-count-tokens',
]
  .flatMap(readRecordings)
  .filter(({ protocol, name }) => protocol !== 'bedrock-invoke' || name.includes('embed'));

for (const { protocol, name, request, response, stream } of recorded) {
  test(`the recording ${protocol}/${name} arrives whole`, async () => {
    stage.standIn.handle = (call) =>
      call.response.writeHead(response.status, response.headers).end(response.text);
    const bodies = stream
      ? [...response.text.matchAll(/^data: (\{.*)/gm)].map(([, json]) => JSON.parse(json))
      : [JSON.parse(response.text)];
    if (protocol.startsWith('openai') || protocol.startsWith('anthropic')) {
      const path =
        { 'openai-embeddings': '/v1/embeddings', 'openai-completions': '/v1/completions' }[protocol] ??
        '/v1/messages/count_tokens';
      const got = await stage.send(path, {
        ...request.json,
        model: protocol.startsWith('openai') ? 'local/m' : 'anthropic/m',
      });
      expect(got.status).toBe(response.status);
      expect(
        stream ? [...got.text.matchAll(/^data: (\{.*)/gm)].map(([, json]) => JSON.parse(json)) : [got.body],
      ).toMatchObject(bodies);
      const { usage } = bodies.at(-1);
      if (usage)
        expect(await stage.costOf(got)).toBe(
          usage.prompt_tokens * 1000 + (usage.completion_tokens ?? 0) * 2000,
        );
      return;
    }
    const model = `${name.split('-')[0]}/${request.json.model ?? decodeURIComponent(/models?\/([^/]+?)(:[a-z]|\/invoke)/.exec(request.url)[1])}`;
    const { data } = await sdk().embeddings.create({ model, input: 'text', encoding_format: 'float' });
    expect(data.map(({ embedding }) => embedding)).toEqual([
      JSON.parse(/\[\s*-?\d[^\]]*\]/.exec(response.text)[0]),
    ]);
    const action = (url) => /[:/](\w+)$/.exec(url)[1];
    expect(action(stage.call.path)).toBe(action(request.url));
  });
}

test("Google's own task types reach Google, and its request is relayed to Gemini", async () => {
  const request = { content: { parts: [{ text: 'a' }] }, taskType: 'SEMANTIC_SIMILARITY', title: 'T' };
  const embed = (model) =>
    stage.send(`/v1beta/models/${model}:batchEmbedContents`, {
      requests: [{ model: 'models/other', ...request }],
    });
  stage.standIn.handle = (call) =>
    call.json(200, { embeddings: [{ values: [1] }], predictions: [{ embeddings: { values: [1] } }] });
  await embed('gemini/gemini-embedding-001');
  expect(stage.sent.requests).toEqual([{ model: 'models/gemini-embedding-001', ...request }]);
  await embed('vertex/text-embedding-005');
  expect(stage.sent.instances[0].task_type).toBe('SEMANTIC_SIMILARITY');
});
