import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** A client on bare sockets, so that one core can drive the fastest contender. */

const CODE =
  'export function total(items) {\n  // Adds up "price" → cents.\n  return items.reduce((sum, { price }) => sum + price, 0);\n}\n';

/** A short chat, or from 10 KB on a coding agent's: tools, and many turns with source code in their results. */
function bodyOf(model, kilobytes, more) {
  if (kilobytes < 10) {
    const messages = [
      { role: 'system', content: 'You are a helpful assistant. '.repeat(10) },
      { role: 'user', content: 'Please tell me about weirs. '.repeat(22) },
    ];
    return { model, messages, max_tokens: 500, temperature: 0.2, ...more };
  }
  const parameters = {
    type: 'object',
    properties: { path: { type: 'string', description: 'The file.' }, limit: { type: 'integer' } },
    required: ['path'],
  };
  const tools = Array.from({ length: 15 }, (_, index) => ({
    type: 'function',
    function: { name: `tool_${index}`, description: 'Does one thing well. '.repeat(20), parameters },
  }));
  const turns = Array.from({ length: Math.round((kilobytes - 10) / 4.1) }, (_, index) => [
    {
      role: 'assistant',
      content: 'Let me look.',
      tool_calls: [
        {
          id: `call_${index}`,
          type: 'function',
          function: { name: 'tool_0', arguments: `{"path":"src/${index}.ts"}` },
        },
      ],
    },
    { role: 'tool', tool_call_id: `call_${index}`, content: CODE.repeat(30) },
  ]);
  return {
    model,
    messages: [{ role: 'user', content: 'Fix the bug.' }, ...turns.flat()],
    tools,
    max_tokens: 4000,
    ...more,
  };
}

export function requestFor(contender, answer, { kilobytes = 1, stream = false, ...where } = {}) {
  const { path, model, headers } = contender.address(answer, where);
  const body = Buffer.from(
    JSON.stringify(
      bodyOf(model, kilobytes, stream ? { stream, stream_options: { include_usage: true } } : {}),
    ),
  );
  const all = {
    host: `127.0.0.1:${contender.port}`,
    'user-agent': 'bench',
    accept: 'application/json',
    'content-type': 'application/json',
    'content-length': body.length,
    ...headers,
  };
  const head = `POST ${path} HTTP/1.1\r\n${Object.entries(all)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join('')}\r\n`;
  return Buffer.concat([Buffer.from(head), body]);
}

export class Connection {
  #socket;
  #reply;
  closed = false;

  constructor(port) {
    this.#socket = connect({ port, host: '127.0.0.1', noDelay: true });
    this.#socket.on('data', (bytes) => this.#read(bytes)).on('error', () => {});
    this.#socket.on('close', () => {
      this.closed = true;
      this.#end(0);
    });
  }

  /** Resolves with the status, which is 0 for a reply that is not whole. */
  send(request, onData?) {
    if (this.closed) return Promise.resolve(0);
    this.#socket.write(request);
    return new Promise((resolve) => {
      this.#reply = { resolve, onData, head: '', status: 0, left: undefined, tail: '' };
    });
  }

  close() {
    this.closed = true;
    this.#socket.destroy();
  }

  #read(bytes) {
    const reply = this.#reply;
    if (!reply) return;
    reply.onData?.(bytes);
    if (reply.status === 0) {
      const seen = reply.head.length;
      reply.head += bytes.toString('latin1', 0, 4096);
      const end = reply.head.indexOf('\r\n\r\n');
      if (end < 0) return;
      const head = reply.head.slice(0, end);
      const length = /content-length: *(\d+)/i.exec(head)?.[1];
      reply.status = Number(head.slice(9, 12));
      reply.left = length && Number(length) + end + 4 - seen;
      reply.isStream = head.includes('event-stream');
      reply.closes = /connection: close/i.test(head);
    }
    if (reply.left !== undefined) {
      reply.left -= bytes.length;
      if (reply.left <= 0) this.#end(reply.status);
      return;
    }
    reply.tail = (reply.tail + bytes.toString('latin1', Math.max(0, bytes.length - 40))).slice(-40);
    if (reply.tail.endsWith('\r\n0\r\n\r\n'))
      this.#end(reply.isStream && !reply.tail.includes('[DONE]') ? 0 : reply.status);
  }

  #end(status) {
    const reply = this.#reply;
    this.#reply = undefined;
    if (reply?.closes) this.close();
    reply?.resolve(status);
  }
}

export const percentile = (values, share) =>
  Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * share))];
export const median = (values) => percentile(values, 0.5);

/** Each connection sends its next request as soon as it has an answer. Any failure ends the benchmark. */
export async function closedLoop(contender, requests, { connections, seconds, beside = [] }) {
  const latenciesMs = [];
  const servers = [contender, ...beside];
  const [startedMs, before] = [performance.now(), servers.map((server) => server.cpuMicros())];
  let turn = Math.floor(Math.random() * requests.length);
  await Promise.all(
    Array.from({ length: connections }, async () => {
      let connection = new Connection(contender.port);
      do {
        if (connection.closed) connection = new Connection(contender.port);
        const sentMs = performance.now();
        const status = await connection.send(requests[turn++ % requests.length]);
        if (status !== 200) throw new Error(`${contender.name} answered with status ${status}.`);
        latenciesMs.push(performance.now() - sentMs);
      } while (performance.now() - startedMs < seconds * 1000);
      connection.close();
    }),
  );
  const perSecond = (latenciesMs.length * 1000) / (performance.now() - startedMs);
  // What it does after replying, such as writing its log, counts too.
  await sleep(400);
  const [cpuMicros, ...besideMicros] = servers.map(
    (server, index) => (server.cpuMicros() - before[index]) / latenciesMs.length,
  );
  return {
    perSecond,
    cpuMicros,
    besideMicros,
    p50Ms: median(latenciesMs),
    p99Ms: percentile(latenciesMs, 0.99),
  };
}

/** Sends at a fixed rate whatever the answers do, on as many connections as that takes. */
export async function openLoop(
  contender,
  request,
  { perSecond, seconds, rampSeconds = 0, maxOpen = Number.POSITIVE_INFINITY },
) {
  const [idle, pending, results] = [[], new Set(), []];
  const startedMs = performance.now();
  const dueBy = (time) =>
    perSecond * (time < rampSeconds ? time ** 2 / (2 * rampSeconds) : time - rampSeconds / 2);
  for (let sent = 0, time = 0; time < rampSeconds + seconds; time = (performance.now() - startedMs) / 1000) {
    for (; sent < dueBy(time); sent++) {
      if (pending.size >= maxOpen) continue;
      let connection = idle.pop();
      if (!connection || connection.closed) connection = new Connection(contender.port);
      const sentMs = performance.now();
      const answered = connection.send(request).then((status) => {
        results.push({ status, ms: performance.now() - sentMs });
        idle.push(connection);
        pending.delete(answered);
      });
      pending.add(answered);
    }
    await sleep(2);
  }
  await Promise.all(pending);
  for (const connection of idle) connection.close();
  return results;
}
