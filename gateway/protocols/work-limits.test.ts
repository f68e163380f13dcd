import { bridgeTo, parseAt } from '../../test/support/codecs.ts';
import { sse } from '../../test/support/vendors/replies.ts';
import { LineReader } from '../base/uploads/lines.ts';
import { openCallId, openReasoning } from './neutral/signatures.ts';
import { BatchCheck } from './stored-objects/batch-lines.ts';

/** Bodies within the limits on JSON that would still take a long time, or much memory, to translate. */

const CHAT = '/v1/chat/completions';
const user = { role: 'user', content: 'Hi' };
const chat = (fields) => ({ model: 'm', messages: [user], ...fields });
const called = (args) => ({
  role: 'assistant',
  tool_calls: [{ id: 'a', function: { name: 'f', arguments: args } }],
});
const numbered = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const translated = (path, body) => JSON.parse(bridgeTo('anthropic', parseAt(path, body)).body);

function deepSchema() {
  let parameters = { description: 'a'.repeat(1_000_000) };
  for (let depth = 0; depth < 100; depth++) parameters = { type: 'ARRAY', items: parameters };
  return {
    contents: [{ parts: [{ text: 'Hi' }] }],
    tools: [{ functionDeclarations: [{ name: 'f', parameters }] }],
  };
}

test.each([
  [
    'too many messages, parts and tools',
    CHAT,
    () => chat({ messages: Array(100_000).fill({ ...user, role: 'assistant' }) }),
  ],
  ['messages: Write at most 100000 items', CHAT, () => chat({ messages: Array(100_001).fill(user) })],
  ['fallbacks: Write at most 16 items', CHAT, () => chat({ fallbacks: Array(17).fill('m') })],
  ['model: Write a model name', CHAT, () => chat({ model: 'm'.repeat(513) })],
  [
    'over 16000000 characters in all',
    CHAT,
    () => chat({ messages: Array(17).fill(called('a'.repeat(1e6))) }),
  ],
  ['too much text nested too deeply', '/v1beta/models/m:generateContent', deepSchema],
  [
    'tools[0].name: Write at most 512 characters',
    '/v1/responses',
    () => ({ model: 'm', input: 'Hi', tools: [{ type: 'namespace', name: 'n'.repeat(513) }] }),
  ],
  ['at most 1000000 characters', '/v1/audio/speech', () => ({ model: 'm', input: 'a'.repeat(1_000_001) })],
  [
    'at most 256 fields',
    '/v1/videos',
    () => ({ input_reference: 'a', ...Object.fromEntries(numbered(256, (index) => [`a[${index}]`, 1])) }),
  ],
])('"%s" is a limit', (message, path, body) => {
  expect(() => translated(path, body())).toThrow(message);
});

test('a translated request embeds 2,048 texts at most', () => {
  const request = parseAt('/v1/embeddings', { model: 'm', input: Array(2049).fill('a') });
  expect(() => bridgeTo('gemini', request)).toThrow('more than 2048 texts');
});

test('the purpose of an embedding, which is repeated for each text, is short', () => {
  const request = parseAt('/v1/embeddings', { model: 'm', input: ['a'], task_type: 'A'.repeat(513) });
  expect(() => bridgeTo('gemini', request)).toThrow('task_type: Write at most 512 characters');
});

test.each(['items', 'prefixItems'])('tuples inside tuples, as %s, do not double at each level', (keyword) => {
  let inner = { type: 'string' };
  for (let depth = 0; depth < 16; depth++) inner = { type: 'array', [keyword]: [inner] };
  const parameters = { type: 'object', properties: { a: inner } };
  const request = parseAt(CHAT, chat({ tools: [{ type: 'function', function: { name: 'f', parameters } }] }));
  const { body } = bridgeTo('responses', request);
  expect(body.length).toBeLessThan(10 * JSON.stringify(parameters).length);
  let sent = JSON.parse(body).tools[0].parameters.properties.a;
  for (let depth = 0; depth < 16; depth++) [sent] = sent.prefixItems;
  expect(sent).toEqual({ type: 'string' });
});

test('a translated answer has 64 MB at most', () => {
  const stream = bridgeTo('responses', parseAt(CHAT, chat({ stream: true }))).openStream(() => '{}');
  const event = sse({ type: 'response.output_text.delta', delta: 'a'.repeat(2 ** 24 + 1) });
  for (let count = 0; count < 4; count++) stream.push(event);
  expect(stream.error.message).toContain('an answer that is too large');
});

test('a conversation of 20,000 messages is translated', () => {
  const messages = numbered(20_000, (index) => (index % 2 ? called('{}') : user));
  expect(translated(CHAT, chat({ messages })).messages).toHaveLength(20_000);
});

test('JSON inside a string is held to limits too, and then counts as text', () => {
  const args = `{"a":${'['.repeat(200)}${']'.repeat(200)}}`;
  const [, { content }] = translated(CHAT, chat({ messages: [user, called(args)] })).messages;
  expect(content[0].input).toEqual({ arguments: args });
  const envelope = btoa(`weir1:{"data":"c2ln","more":${JSON.stringify(Array(50).fill({}))}}`);
  expect(openReasoning('', envelope, {}).signature).toBeUndefined();
});

// In quadratic time, these would outlast the test's timeout many times over.
test('long lists of alternatives, and ids full of marks, take linear time', () => {
  const parameters = { anyOf: numbered(60_000, (index) => ({ properties: { [`p${index}`]: {} } })) };
  const { tools } = translated(
    CHAT,
    chat({ tools: [{ type: 'function', function: { name: 'f', parameters } }] }),
  );
  expect(Object.keys(tools[0].input_schema.properties)).toHaveLength(60_000);
  expect(openCallId(`${'__ts_gemini_'.repeat(500_000)}!`).signature).toBeUndefined();
});

test('a batch has 50,000 lines of 64 MB at most', () => {
  const line = '{"custom_id":"a","url":"/v1/embeddings","body":{"model":"m","input":"a"}}';
  const check = new BatchCheck();
  for (let count = 0; count < 50_000; count++) check.add(line, 'Line', 'file');
  expect(() => check.add(line, 'Line', 'file')).toThrow('A batch may hold 50000 requests');
  expect(() => new LineReader().push(Buffer.alloc(2 ** 26 + 1, 'a'))).toThrow('over the limit of 64 MB');
  expect(() => new LineReader().push(Buffer.from(`${'\r'.repeat(100_000)}\n`))).toThrow('carriage returns');
});
