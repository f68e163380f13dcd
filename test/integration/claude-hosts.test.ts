import { AnthropicBedrock } from '@anthropic-ai/bedrock-sdk';
import { readRecordings } from '../support/recordings.ts';
import { tokenOf } from '../support/resources.ts';
import { answerIn, useVendors, vendorAt } from '../support/vendors/real-names.ts';
import { MESSAGES } from '../support/weir.ts';

const stage = useVendors(['anthropic', 'bedrock', 'gemini'], {
  more: (origin) => [
    vendorAt(origin, 'azure', { models: [{ name: 'prod', baseModel: 'claude-sonnet-4-6' }] }),
    vendorAt(origin, 'bedrock', { name: 'recorded', defaultPrice: { input: 1, output: 1 } }),
  ],
});
const ON_BEDROCK = 'bedrock/us.anthropic.claude-sonnet-4-6';
const clientAt = (baseURL) =>
  new AnthropicBedrock({ baseURL, apiKey: tokenOf('app'), awsRegion: 'us-east-1', maxRetries: 0 });
const client = () => clientAt(`${stage.gateway.url}/bedrock`);
const ask = (sdk, body, stream) =>
  stream ? sdk.messages.stream(body).finalMessage() : sdk.messages.create(body);

describe.each([ON_BEDROCK, 'anthropic/claude-haiku-4-5', 'azure/prod', 'gemini/gemini-3.5-flash'])(
  'AnthropicBedrock reaches %s',
  (model) => {
    test.each([false, true])('with stream: %s', async (stream) => {
      stage.standIn.handle = (call) => answerIn(call, { calls: [{ id: 'c1', name: 'f', args: '{"a":1}' }] });
      const { content, usage } = await ask(client(), { model, max_tokens: 99, messages: MESSAGES }, stream);
      expect([content, usage.output_tokens]).toMatchObject([
        [{ text: 'Hello' }, { name: 'f', input: { a: 1 } }],
        20,
      ]);
      expect('anthropic_version' in stage.sent).toBe(model === ON_BEDROCK);
    });

    test('and counts tokens', async () => {
      stage.standIn.handle = (call) => call.json(200, { inputTokens: 1234 });
      const { input_tokens } = await client().messages.countTokens({ model, messages: MESSAGES });
      expect(input_tokens === 1234 ? 'counted' : input_tokens > 0 && 'estimated').toBe(
        model === ON_BEDROCK ? 'counted' : 'estimated',
      );
    });
  },
);

test('a Bedrock guardrail goes to Bedrock, and is never left out', async () => {
  const headers = { 'x-amzn-bedrock-guardrailidentifier': 'g1' };
  const send = (model) =>
    client().messages.create({ model, max_tokens: 99, messages: MESSAGES }, { headers });
  await send(ON_BEDROCK);
  expect(stage.call.headers).toMatchObject(headers);
  await expect(send('anthropic/claude-haiku-4-5')).rejects.toThrow('guardrailIdentifier');
});

test("InvokeModel with another model's body says what it takes", async () => {
  const { status, body } = await stage.send('/bedrock/model/m/invoke', { inputText: 'Hi' });
  expect([status, body.message]).toEqual([400, expect.stringContaining('Use Converse')]);
});

test.each([false, true])(
  'Messages that Converse would cut reach Bedrock untranslated, with stream: %s',
  async (stream) => {
    const tools = [{ type: 'bash_20250124', name: 'bash' }];
    const system = [
      { type: 'text', text: 'x-anthropic-billing-header: cch=1;' },
      { type: 'text', text: 'Be brief.' },
    ];
    const body = {
      tools,
      system,
      stream,
      cache_control: { type: 'ephemeral' },
      context_management: { edits: [{}] },
    };
    const { text, headers } = await stage.messages(ON_BEDROCK, body, {
      'anthropic-beta': 'advanced-tool-use-2025-11-20,unheard-of',
    });
    expect(stage.call.path).toMatch(stream ? /\/invoke-with-response-stream$/ : /\/invoke$/);
    expect(stage.sent).toEqual({
      anthropic_version: 'bedrock-2023-05-31',
      anthropic_beta: ['tool-search-tool-2025-10-19'],
      max_tokens: 4000,
      tools,
      system: system.slice(1),
      messages: [
        { role: 'user', content: [{ type: 'text', text: 'Hi', cache_control: { type: 'ephemeral' } }] },
      ],
    });
    expect(headers['x-weir-dropped-params']).toBe('anthropic-beta.unheard-of,context_management');
    expect(text).toContain(stream ? 'event: message_stop' : '"end_turn"');
  },
);

test("Claude on Azure is called through Anthropic's API, at the catalog's price", async () => {
  const { headers } = await stage.chat('azure/prod');
  expect([stage.call.path, stage.call.headers['x-api-key'], stage.sent.model]).toEqual([
    '/azure/anthropic/v1/messages',
    'credential-of-azure',
    'prod',
  ]);
  expect(headers['x-bifrost-cost']).toBe('0.0004995');
});

for (const { name, stream, request, response } of readRecordings('bedrock-invoke').filter(({ name }) =>
  name.includes('anthropic'),
)) {
  test(`the recording ${name} reads the same through Weir, and is charged`, async () => {
    const model = decodeURIComponent(request.url.split('/').at(-2));
    stage.standIn.handle = (call) =>
      call.send(response.headers['content-type'], response.text ?? Buffer.from(response.base64, 'base64'));
    const direct = await ask(clientAt(stage.standIn.origin), { ...request.json, model }, stream);
    const sentDirectly = stage.sent;
    const [before] = await stage.gateway.limits('roomy');
    expect(await ask(client(), { ...request.json, model: `recorded/${model}` }, stream)).toEqual(direct);
    expect(stage.sent).toEqual(sentDirectly);
    expect((await stage.gateway.limits('roomy'))[0].used).toBeGreaterThan(before.used);
  });
}
