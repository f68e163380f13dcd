import { createServer } from 'node:net';

/** A provider that does as little as it can. The first step of the path says how it answers. */

const HEAD = {
  id: 'chatcmpl-9xkq3VfT2mLw8RbN5cYh7JdAe1Zp',
  created: 1_760_000_000,
  model: 'm',
  system_fingerprint: 'fp_0123456789',
};
const USAGE = { prompt_tokens: 250, completion_tokens: 200, total_tokens: 450 };
const CHUNKS = 200;

const whole = JSON.stringify({
  ...HEAD,
  object: 'chat.completion',
  choices: [
    {
      index: 0,
      message: { role: 'assistant', content: 'A sentence of the answer. '.repeat(28) },
      finish_reason: 'stop',
    },
  ],
  usage: USAGE,
});
const WHOLE = Buffer.from(
  `HTTP/1.1 200 OK\r\ncontent-type: application/json\r\nx-request-id: req_1\r\ncontent-length: ${whole.length}\r\n\r\n${whole}`,
);
const STREAM_HEAD =
  'HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n';

const piece = (text) => `${text.length.toString(16)}\r\n${text}\r\n`;
const chunk = (fields) =>
  piece(`data: ${JSON.stringify({ ...HEAD, object: 'chat.completion.chunk', ...fields })}\n\n`);
const choice = (delta, finish_reason = null) =>
  chunk({ choices: [{ index: 0, delta, logprobs: null, finish_reason }] });
const event = (type, fields = {}) =>
  piece(`event: ${type}\ndata: ${JSON.stringify({ type, ...fields })}\n\n`);

const OPENAI = {
  opening: choice({ role: 'assistant', content: '' }),
  text: (content) => choice({ content }),
  closing: `${choice({}, 'stop')}${chunk({ choices: [], usage: USAGE })}${piece('data: [DONE]\n\n')}0\r\n\r\n`,
};
const ANTHROPIC = {
  opening:
    event('message_start', {
      message: {
        id: 'msg_1',
        type: 'message',
        role: 'assistant',
        model: 'm',
        content: [],
        usage: { input_tokens: 250, output_tokens: 1 },
      },
    }) + event('content_block_start', { index: 0, content_block: { type: 'text', text: '' } }),
  text: (text) => event('content_block_delta', { index: 0, delta: { type: 'text_delta', text } }),
  closing: `${event('content_block_stop', { index: 0 })}${event('message_delta', { delta: { stop_reason: 'end_turn' }, usage: { output_tokens: 200 } })}${event('message_stop')}0\r\n\r\n`,
};
// Words of differing lengths, and some that need escapes.
const WORDS = [' the', ' gateway', ',', ' and', '.\n\n', ' "quoted"', ' of', ' 42'];
for (const style of [OPENAI, ANTHROPIC]) style.words = WORDS.map((word) => Buffer.from(style.text(word)));

/** Each chunk is a write of its own. */
function stream(socket, style, later, count = CHUNKS, make = (index) => style.words[index % WORDS.length]) {
  let sent = 0;
  socket.write(STREAM_HEAD + style.opening);
  (function next() {
    if (socket.destroyed) return;
    if (sent === count) return void socket.write(style.closing);
    socket.write(make(sent++));
    later(next);
  })();
}

const ANSWERS = {
  fast: (socket) => socket.write(WHOLE),
  slow: (socket) => setTimeout(() => socket.write(WHOLE), 1500),
  fail: (socket) => socket.write('HTTP/1.1 500 Error\r\ncontent-length: 2\r\n\r\n{}'),
  burst: (socket, style) => stream(socket, style, setImmediate),
  paced: (socket, style) => stream(socket, style, (next) => setTimeout(next, 10)),
  open: (socket, style) => stream(socket, style, (next) => setTimeout(next, 20_000)),
  timed: (socket, style) =>
    stream(
      socket,
      style,
      (next) => setTimeout(next, 100),
      30,
      () => style.text(`@${process.hrtime.bigint()}@`),
    ),
};

createServer({ noDelay: true }, (socket) => {
  let [head, path, left] = ['', '', -1];
  socket.on('error', () => {});
  socket.on('data', (bytes) => {
    if (left < 0) {
      const seen = head.length;
      head += bytes.toString('latin1', 0, 4096);
      const end = head.indexOf('\r\n\r\n');
      if (end < 0) return;
      path = head.slice(head.indexOf('/'), head.indexOf(' HTTP/'));
      left = Number(/content-length: *(\d+)/i.exec(head)?.[1] ?? 0) + end + 4 - seen;
    }
    left -= bytes.length;
    if (left > 0) return;
    [head, left] = ['', -1];
    ANSWERS[path.split('/')[1]](socket, path.endsWith('/messages') ? ANTHROPIC : OPENAI);
  });
}).listen({ port: Number(process.argv[2]), host: '127.0.0.1', backlog: 20_000 });
