import { budget, grant, keyWithToken, tokenOf } from '../support/resources.ts';
import { REPLIES, sse } from '../support/vendors/replies.ts';
import { idOf, useStrictProviders } from '../support/vendors/stage.ts';
import { isStreamed } from '../support/vendors/strict-providers.ts';

const stage = useStrictProviders({
  more: () => [
    keyWithToken('blocked', { providers: [grant('*', { blockedModels: ['gemini-2.5-pro'] })] }),
    keyWithToken('tight', { providers: [grant('*')] }),
    budget('tight', { target: { virtualKey: 'tight' }, limits: [{ usd: 0.15, per: '30d' }] }),
  ],
});

function geminiAnswers(chunk) {
  stage.standIn.handle = (call) => {
    if (!isStreamed(call)) return call.json(200, chunk);
    call.write(sse(chunk));
    call.response.end();
  };
}

const PICTURE = {
  candidates: [
    { content: { parts: [{ inlineData: { mimeType: 'image/png', data: 'AAAA' } }] }, finishReason: 'STOP' },
  ],
  usageMetadata: {
    promptTokenCount: 1000,
    candidatesTokenCount: 1290,
    candidatesTokensDetails: [{ modality: 'IMAGE', tokenCount: 1290 }],
  },
};

test.each([false, true])(
  'an image that the client cannot be given is charged (stream: %s)',
  async (stream) => {
    geminiAnswers(PICTURE);
    const answer = await stage.chat('gemini', { stream });
    expect([answer.status, await stage.costOf(answer)]).toEqual([400, 1000 * 1000 + 1290 * 2000]);
  },
);

test("an image is charged at the catalog's rate for images", async () => {
  geminiAnswers(PICTURE);
  expect(await stage.costOf(await stage.generate('gemini/gemini-2.5-flash-image'))).toBe(
    1000 * 300 + 1290 * 30_000,
  );
});

test('a cut stream keeps the input that was reported, and adds its output so far', async () => {
  geminiAnswers({
    candidates: [{ content: { parts: [{ text: 'Some words' }] } }],
    usageMetadata: { promptTokenCount: 500_000 },
  });
  expect(await stage.costOf(await stage.chat('gemini', { stream: true }))).toBe(500_000 * 1000 + 3 * 2000);
});

test('a whole reply that fails without usage is charged for its text', async () => {
  stage.standIn.handle = (call) =>
    call.json(200, { choices: [{ message: { content: 'word'.repeat(1000) }, finish_reason: 'error' }] });
  const answer = await stage.messages('deepseek');
  expect(answer.status).toBe(502);
  expect(await stage.costOf(answer)).toBeGreaterThan(1000 * 2000);
});

test("Claude's compactions are charged, though its totals leave them out", async () => {
  const totals = { input_tokens: 1000, output_tokens: 100 };
  const iterations = [
    { type: 'compaction', input_tokens: 180_000, output_tokens: 3500 },
    { type: 'message', ...totals },
  ];
  stage.standIn.handle = (call) =>
    call.json(200, { ...REPLIES.anthropic({ text: 'Hi', calls: [] })[0], usage: { ...totals, iterations } });
  const answer = await stage.chat('anthropic');
  expect([answer.body.usage.prompt_tokens, await stage.costOf(answer)]).toEqual([
    1000,
    181_000 * 1000 + 3600 * 2000,
  ]);
});

test('no other model is reached through a second name or a tool', async () => {
  for (const model of ['gemini/models/gemini-2.5-pro', 'vertex/models/models/gemini-2.5-pro'])
    expect((await stage.gateway.chat(tokenOf('blocked'), { model })).status).toBe(403);
  const tools = [{ type: 'advisor_20260301', name: 'advisor', model: 'claude-opus-4-6' }];
  expect([(await stage.messages('anthropic', { tools })).status, stage.standIn.calls]).toEqual([400, []]);
});

const many = (item) => Array.from({ length: 100 }, () => item);
const inline = { inlineData: { mimeType: 'image/png', data: 'AAAA' } };
const generate = `/v1beta/models/${idOf('gemini')}:generateContent`;

test.each([
  [
    'text that calls itself an image',
    '/v1/messages',
    {
      model: idOf('openai'),
      max_tokens: 9,
      messages: [
        { role: 'user', content: [{ type: 'image', source: { type: 'text', data: 'a'.repeat(1e6) } }] },
      ],
    },
  ],
  ['images in a lone content', generate, { contents: { parts: many(inline) } }],
  ['images without a type', generate, { contents: [{ parts: many({ fileData: { fileUri: 'gs://b/a' } }) }] }],
  [
    'images in a result',
    generate,
    { contents: [{ parts: [{ functionResponse: { name: 'f', parts: many(inline) } }] }] },
  ],
  [
    'screenshots',
    '/v1/responses',
    {
      model: idOf('responses'),
      input: many({
        type: 'computer_call_output',
        output: { type: 'computer_screenshot', image_url: 'data:,' },
      }),
    },
  ],
])('a hard budget holds enough for %s', async (_name, path, body) => {
  expect((await stage.gateway.send(tokenOf('tight'), path, body)).status).toBe(402);
});
