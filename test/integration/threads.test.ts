import Anthropic from '@anthropic-ai/sdk';
import { keyWithCredential, tokenOf } from '../support/resources.ts';
import { answerIn, useVendors } from '../support/vendors/real-names.ts';

const stage = useVendors(['anthropic', 'openai', 'vertex'], {
  more: () => [keyWithCredential('second', { provider: 'anthropic' })],
});
const CLAUDE = 'anthropic/claude-haiku-4-5';
const threadOn = (model) =>
  new Anthropic({ baseURL: stage.gateway.url, apiKey: tokenOf('app'), maxRetries: 0 }).beta.messages.thread({
    model,
    max_tokens: 99,
  });
const continuing = (previous_message_id) => ({ thread: { type: 'continue', previous_message_id } });

let replies = 0;
beforeEach(() => {
  stage.standIn.handle = (call) => answerIn(call, { id: `msg_${++replies}` });
});

test('a thread stays with its provider key, which gets only the new turn', async () => {
  const thread = threadOn(CLAUDE);
  for (let turn = 0; turn < 8; turn++) await thread.send({ role: 'user', content: `Turn ${turn}` });
  expect(new Set(stage.standIn.calls.map(({ headers }) => headers['x-api-key'])).size).toBe(1);
  expect(stage.sent).toMatchObject({
    ...continuing(`msg_${replies - 1}`),
    messages: [{ content: 'Turn 7' }],
  });
});

test.each(['openai/gpt-4.1', 'vertex/claude-haiku-4-5'])(
  '%s, which keeps no thread, gets the whole conversation from the SDK',
  async (model) => {
    const thread = threadOn(model);
    for (const content of ['First', 'Second', 'Third']) await thread.send({ role: 'user', content });
    expect(stage.call.raw).toMatch(/First.*Second.*Third/);
    expect([stage.standIn.calls.length, stage.sent.thread]).toEqual([3, undefined]);
  },
);

test('a streamed thread is only for its own key, and its own provider', async () => {
  await stage.messages(CLAUDE, { thread: { type: 'create' }, stream: true });
  const next = continuing(`msg_${replies}`);
  for (const { body } of [
    await stage.messages(CLAUDE, next, {}, 'free'),
    await stage.messages('openai/gpt-4.1', next),
  ])
    expect(body.error.details).toEqual({ error_code: 'thread_not_found' });
  expect((await stage.messages(CLAUDE, next)).status).toBe(200);
});

test("a vendor's error.details is kept", async () => {
  const details = { error_code: 'thread_already_continued' };
  stage.standIn.handle = (call) => call.json(409, { error: { message: 'No.', details } });
  expect((await stage.messages(CLAUDE)).body.error.details).toEqual(details);
  expect((await stage.chat(CLAUDE)).body.error.details).toEqual(details);
});

test.each([
  ['chat', { previous_response_id: 'resp_1' }],
  ['chat', { extra_body: { google: { cached_content: 'c' } } }],
  ['chat', { conversation_id: 'c' }],
  ['responses', { input: [{ type: 'compaction', encrypted_content: 'QUJD' }] }],
])('%s with %j, which stands for earlier context, is never dropped', async (api, body) => {
  expect([(await stage[api](CLAUDE, body, { 'x-bf-compat': 'true' })).status, stage.call]).toEqual([
    400,
    undefined,
  ]);
});

test("Claude's own summary replaces the turns before it at another vendor", async () => {
  const messages = [
    { role: 'user', content: 'Long ago' },
    { role: 'assistant', content: [{ type: 'compaction', content: 'The gist' }] },
    { role: 'user', content: 'Now' },
  ];
  await stage.messages('openai/gpt-4.1', { messages });
  expect(stage.sent.messages).toEqual([
    { role: 'user', content: expect.stringMatching(/^This summary.*The gist\n\nNow$/s) },
  ]);
});
