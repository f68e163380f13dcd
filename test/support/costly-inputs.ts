import { brotliCompressSync, constants, gzipSync, zstdCompressSync } from 'node:zlib';
import { png, wav } from './media.ts';
import { idOf } from './vendors/stage.ts';

/** What a careless or hostile key might send. Each has the status that it gets when it is alone. */

const MB = 2 ** 20;
const CHAT = '/v1/chat/completions';
const FORM = 'multipart/form-data; boundary=B';
const HI = [{ role: 'user', content: 'Hi' }];
/** Stands for the long text, which is never a string here. */
const LONG = '<long>';

/** `unit` is JSON already. The apostrophe makes V8 keep all of a text at two bytes a character. */
const TEXTS = {
  plain: ['', 'word '],
  wide: ['’', 'a line\\n'],
  escaped: ['\\u2019', '\\"\\u0001'],
  pdf: ['JVBERi0x', 'QUJD'],
};

export function filled(value, megabytes, kind = 'wide') {
  const [[before, after], [start, unit]] = [JSON.stringify(value).split(LONG), TEXTS[kind]];
  const length = Math.floor((megabytes * MB) / unit.length) * unit.length;
  return Buffer.concat([Buffer.from(before + start), Buffer.alloc(length, unit), Buffer.from(after)]);
}

const numbered = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const json = (value) => Buffer.from(JSON.stringify(value));

export const form = (parts) =>
  Buffer.concat(
    [
      ...parts.flatMap(([name, value, filename]) => [
        `--B\r\nContent-Disposition: form-data; name="${name}"${filename ? `; filename="${filename}"` : ''}\r\n\r\n`,
        value,
        '\r\n',
      ]),
      '--B--\r\n',
    ].map((piece) => Buffer.from(piece)),
  );

/** A conversation of one turn in each client protocol, for the target of that name. */
export const CLIENTS = {
  chat: (to, text, more = {}) => [
    CHAT,
    { model: idOf(to), messages: [{ role: 'user', content: text }], ...more },
  ],
  responses: (to, input) => ['/v1/responses', { model: idOf(to), input, store: false }],
  messages: (to, content, later = []) => [
    '/v1/messages',
    { model: idOf(to), max_tokens: 99, messages: [{ role: 'user', content }, ...later] },
  ],
  gemini: (to, text) => [`/v1beta/models/${idOf(to)}:generateContent`, { contents: [{ parts: [{ text }] }] }],
  converse: (to, text) => [
    `/bedrock/model/${encodeURIComponent(idOf(to))}/converse`,
    { messages: [{ role: 'user', content: [{ text }] }] },
  ],
};

const long = (name, [path, value], { megabytes = 99, kind = 'wide', status = 200 } = {}) => ({
  name,
  path,
  status,
  body: () => filled(value, megabytes, kind),
});
const intricate = (name, to, fields, status = 200) => ({
  name,
  path: CHAT,
  status,
  body: () => json({ model: idOf(to), messages: HI, ...fields() }),
});
const multipart = (name, path, parts, status = 200) => ({
  name,
  path,
  status,
  headers: { 'content-type': FORM },
  body: () => form(parts()),
});
const compressed = (encoding, compress, megabytes, status) => ({
  name: `${megabytes} MB in ${encoding}`,
  path: CHAT,
  status,
  headers: { 'content-encoding': encoding },
  body: () => compress(filled(CLIENTS.chat('anthropic', LONG)[1], megabytes)),
});

const pdf = [
  { type: 'text', text: 'What’s this?' },
  { type: 'file', file: { filename: 'a.pdf', file_data: `data:application/pdf;base64,${LONG}` } },
];
const claudePdf = [
  { type: 'text', text: 'What’s this?' },
  { type: 'document', source: { type: 'base64', media_type: 'application/pdf', data: LONG } },
];
const turns = (count) =>
  numbered(count, (index) => ({ role: index % 2 ? 'assistant' : 'user', content: 'a' }));
const tool = (parameters) => ({ tools: [{ type: 'function', function: { name: 'f', parameters } }] });
const called = (args) => [
  ...HI,
  {
    role: 'assistant',
    tool_calls: [{ id: 'a', type: 'function', function: { name: 'f', arguments: args } }],
  },
  { role: 'tool', tool_call_id: 'a', content: 'a' },
];
const line = (content) => ({
  custom_id: 'a',
  url: CHAT,
  body: CLIENTS.chat('openai', content, { max_tokens: 9 })[1],
});
const batchFile = (bytes) => [
  ['purpose', 'batch'],
  ['file', bytes, 'a.jsonl'],
];
const imageEdit = (more) => [['model', 'openai/gpt-image-1'], ['image', png(), 'a.png'], ...more];
const quickBrotli = (bytes) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } });

export const COSTLY_INPUTS = [
  long('a PDF, translated', CLIENTS.chat('anthropic', pdf), { kind: 'pdf' }),
  long('a PDF that becomes a data URL', CLIENTS.messages('openai', claudePdf), { kind: 'pdf' }),
  long('a PDF, streamed', CLIENTS.chat('gemini', pdf, { stream: true }), { kind: 'pdf' }),
  long('text, relayed', CLIENTS.chat('openai', LONG)),
  long('text, to Responses', CLIENTS.chat('responses', LONG)),
  long('escapes, to Cohere', CLIENTS.chat('cohere', LONG), { kind: 'escaped' }),
  long('text, from Responses', CLIENTS.responses('bedrock', LONG)),
  long('text, from Messages', CLIENTS.messages('gemini', LONG)),
  long('text, as Messages', CLIENTS.messages('anthropic', LONG)),
  long('text, from Gemini', CLIENTS.gemini('openai', LONG)),
  long('text, from Converse', CLIENTS.converse('anthropic', LONG)),
  long('text for the mock', CLIENTS.chat('mock/echo', LONG), { kind: 'plain' }),
  long('a system prompt', [
    CHAT,
    {
      model: idOf('responses'),
      messages: [{ role: 'system', content: LONG }, { role: 'system', content: 'a' }, ...HI],
    },
  ]),
  long("a tool's schema", CLIENTS.chat('gemini', 'Hi', tool({ type: 'object', description: LONG })), {
    megabytes: 20,
  }),
  long('a count', ['/v1/messages/count_tokens', CLIENTS.messages('anthropic', LONG)[1]]),
  long('a prompt to complete', ['/v1/completions', { model: 'p/m', prompt: LONG }]),
  long('a text to embed', ['/v1/embeddings', { model: 'openai/text-embedding-3-small', input: LONG }]),
  long('a document to rank', ['/v1/rerank', { model: 'cohere/rerank-v3.5', query: 'a', documents: [LONG] }]),
  long('a prompt for an image', ['/v1/images/generations', { model: 'openai/gpt-image-1', prompt: LONG }]),
  long('a prompt for a video', ['/v1/videos', { model: 'openai/sora-2', prompt: LONG }], { kind: 'plain' }),
  long('an async request', ['/v1/async/chat/completions', CLIENTS.chat('anthropic', LONG)[1]], {
    status: 202,
  }),
  long('an inline batch', ['/v1/batches', { endpoint: CHAT, requests: [line(LONG)] }], {
    megabytes: 30,
  }),
  long('too large an inline batch', ['/v1/batches', { endpoint: CHAT, requests: [line(LONG)] }], {
    status: 413,
  }),
  long(
    'too large a schema',
    CLIENTS.chat('gemini', 'Hi', tool({ anyOf: [{ const: 1, description: LONG }] })),
    { status: 413 },
  ),
  long('a prefill', CLIENTS.messages('anthropic', LONG, [{ role: 'assistant', content: 'a ' }])),
  long(
    'a count for Bedrock',
    [
      `/bedrock/model/${encodeURIComponent(idOf('bedrock'))}/count-tokens`,
      { input: { converse: CLIENTS.converse('bedrock', LONG)[1] } },
    ],
    { status: 413 },
  ),
  long('a user', CLIENTS.chat('openai', 'Hi', { user: LONG }), { status: 400 }),
  long('a text to speak', ['/v1/audio/speech', { model: 'openai/tts-1', voice: 'a', input: LONG }], {
    status: 400,
  }),
  long('a body past the limit', CLIENTS.chat('openai', LONG), { megabytes: 101, status: 413 }),
  long('an MCP message', ['/mcp', { jsonrpc: '2.0', id: 1, method: 'ping', params: { a: LONG } }], {
    status: 413,
  }),
  long('a tool to run', ['/v1/mcp/tool/execute', { function: { name: 'f', arguments: '{}' }, a: LONG }], {
    megabytes: 7.9,
    status: 403,
  }),
  long('the most for the main thread', CLIENTS.chat('gemini', LONG), { megabytes: 1.99, kind: 'escaped' }),
  compressed('gzip', gzipSync, 99, 200),
  compressed('zstd', zstdCompressSync, 200, 413),
  compressed('br', quickBrotli, 200, 413),

  intricate('20,001 messages', 'bedrock', () => ({ messages: turns(20_001) })),
  intricate('the most messages for the main thread', 'bedrock', () => ({ messages: turns(3901) })),
  intricate('too many messages', 'anthropic', () => ({ messages: turns(100_000) }), 400),
  intricate('a million lists', 'openai', () => ({ more: numbered(999_000, () => []) })),
  intricate('too many lists', 'openai', () => ({ more: numbered(2_000_000, () => []) }), 400),
  intricate('half a million names', 'openai', () => ({
    more: numbered(490_000, (index) => ({ [`a${index}`]: 0 })),
  })),
  intricate('60,000 alternatives', 'anthropic', () =>
    tool({ anyOf: numbered(60_000, (index) => ({ properties: { [`p${index}`]: {} } })) }),
  ),
  intricate('tuples inside tuples', 'responses', () =>
    tool({ properties: { a: numbered(55, () => 0).reduce((inner) => ({ items: [inner] }), {}) } }),
  ),
  intricate('lists inside arguments', 'anthropic', () => ({
    messages: called(JSON.stringify({ a: numbered(990_000, () => []) })),
  })),
  intricate(
    'too many images',
    'openai',
    () => ({
      messages: [{ role: 'user', content: numbered(300_000, () => ({ type: 'image_url', image_url: 'a' })) }],
    }),
    400,
  ),

  multipart('the most text in a form', '/v1/images/edits', () =>
    imageEdit([['prompt', Buffer.alloc(31 * MB, 1)]]),
  ),
  multipart(
    'too much text in a form',
    '/v1/images/edits',
    () => imageEdit([['prompt', Buffer.alloc(40 * MB, 'a')]]),
    413,
  ),
  multipart(
    'too many files',
    '/v1/images/edits',
    () => imageEdit(numbered(40, () => ['image[]', png(), 'a.png'])),
    413,
  ),
  multipart('a large recording', '/v1/audio/transcriptions', () => [
    ['model', 'openai/whisper-1'],
    ['file', Buffer.concat([wav(1), Buffer.alloc(100 * MB)]), 'a.wav'],
  ]),
  multipart('the longest line of a batch', '/v1/files', () => batchFile(filled(line(LONG), 60))),
  multipart('too long a line', '/v1/files', () => batchFile(filled(line(LONG), 70, 'plain')), 400),
  multipart('the most lines', '/v1/files', () => batchFile(`${JSON.stringify(line('a'))}\n`.repeat(50_000))),

  {
    name: 'a reply of 60 MB',
    path: '/v1/embeddings',
    status: 200,
    body: () => json({ model: 'openai/text-embedding-3-large', input: 'many' }),
  },
];
