import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { onCleanup } from './sandbox.ts';

export const USAGE = { prompt_tokens: 10, completion_tokens: 5, total_tokens: 15 };
/** What USAGE costs at MODEL's prices. */
export const COST_NANO_USD = 20_000;

const HEAD = { id: 'chatcmpl-1', created: 1, model: 'm' };

export const event = (fields) =>
  `data: ${JSON.stringify({ ...HEAD, object: 'chat.completion.chunk', ...fields })}\n\n`;
export const delta = (content) => event({ choices: [{ index: 0, delta: { content }, finish_reason: null }] });
export const OPENING = event({
  choices: [{ index: 0, delta: { role: 'assistant', content: '' }, finish_reason: null }],
});

/** One request to a stand-in, with ways to answer it. */
function callOf(request, response, bytes) {
  const type = request.headers['content-type'] ?? '';
  const raw = bytes.toString();
  const body = /^\s*[[{]/.test(raw) ? JSON.parse(raw) : {};
  const call = {
    bytes,
    /** The form's parts in order, with each file as its name, type and bytes. */
    async form() {
      const parts = [...(await new Response(bytes, { headers: { 'content-type': type } }).formData())];
      const read = async (value) =>
        typeof value === 'string'
          ? value
          : { name: value.name, type: value.type, bytes: Buffer.from(await value.arrayBuffer()) };
      return Promise.all(parts.map(async ([name, value]) => [name, await read(value)]));
    },
    send: (contentType, content) => response.writeHead(200, { 'content-type': contentType }).end(content),
    /** A whole stream of these events. */
    events(list, closing = '') {
      call.write(list.map((item) => `data: ${JSON.stringify(item)}\n\n`).join(''));
      response.end(closing);
    },
    raw,
    body,
    response,
    method: request.method,
    path: request.url,
    headers: request.headers,
    credential: request.headers.authorization?.replace('Bearer ', ''),
    closed: new Promise((resolve) => response.on('close', resolve)),
    json(status, value, headers = {}) {
      response
        .writeHead(status, { 'content-type': 'application/json', ...headers })
        .end(JSON.stringify(value));
    },
    fail: (status, headers = {}) =>
      call.json(status, { error: { message: `stand-in ${status}`, type: 'stand_in' } }, headers),
    write(events) {
      if (!response.headersSent) response.writeHead(200, { 'content-type': 'text/event-stream' });
      return response.write(events);
    },
    /** As OpenAI does, it reports usage only when asked to. */
    finish(usage = USAGE) {
      call.write(event({ choices: [{ index: 0, delta: {}, finish_reason: 'stop' }] }));
      if (body.stream_options?.include_usage && usage) call.write(event({ choices: [], usage }));
      response.end('data: [DONE]\n\n');
    },
    answer(content = 'Hello', usage = USAGE, headers = {}) {
      if (body.stream) {
        call.write(OPENING + delta(content));
        return call.finish(usage);
      }
      const choices = [{ index: 0, message: { role: 'assistant', content }, finish_reason: 'stop' }];
      call.json(200, { ...HEAD, object: 'chat.completion', choices, usage }, headers);
    },
  };
  return call;
}

/** A Chat Completions server on loopback. `handle` can be replaced while it runs. */
export async function startStandIn(handle = (call) => call.answer(), tls = undefined) {
  const standIn = { url: '', origin: '', calls: [], handle };
  const secure = tls && { cert: readFileSync(tls.cert), key: readFileSync(tls.key) };
  const server = (tls ? createTlsServer : createServer)(
    { keepAliveTimeout: 600_000, ...secure },
    async (request, response) => {
      const bytes = await buffer(request).catch(() => undefined);
      if (bytes === undefined) return;
      const call = callOf(request, response, bytes);
      standIn.calls.push(call);
      await standIn.handle(call);
    },
  );
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  standIn.origin = `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`;
  standIn.url = `${standIn.origin}/v1`;
  onCleanup(() => server.close().closeAllConnections());
  return standIn;
}
