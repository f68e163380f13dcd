// Runs in a pod, as a provider and as the gateways' clients. The tests call its commands over HTTP.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const USAGE = { prompt_tokens: 10, completion_tokens: 5 };
const CHUNKS = 20;
const ANSWER = Array.from({ length: CHUNKS }, (_, index) => `${index} `);
let providerCalls = 0;

/** The prompt is how many ms the answer takes. */
async function provide({ messages, stream }, response) {
  providerCalls++;
  if (!stream) {
    const choices = [{ message: { content: ANSWER.join('') }, finish_reason: 'stop' }];
    return response.end(JSON.stringify({ choices, usage: USAGE }));
  }
  const send = (fields) => response.write(`data: ${JSON.stringify(fields)}\n\n`);
  response.writeHead(200, { 'content-type': 'text/event-stream' });
  for (const content of ANSWER) {
    send({ choices: [{ index: 0, delta: { content } }] });
    await sleep(Number(messages[0].content) / CHUNKS);
  }
  send({ choices: [{ index: 0, delta: {}, finish_reason: 'stop' }], usage: USAGE });
  response.end('data: [DONE]\n\n');
}

/** Gives "whole", or what went wrong. It never retries. */
async function ask({ url, token, model = 'stand-in/m', streamMs = 0, reconnect = false }) {
  try {
    const response = await fetch(`${url}/v1/chat/completions`, {
      method: 'POST',
      // A Service balances connections, so only new ones reach new pods.
      headers: {
        authorization: `Bearer ${token}`,
        ...(reconnect && Math.random() < 0.02 && { connection: 'close' }),
      },
      body: JSON.stringify({
        model,
        stream: streamMs > 0,
        messages: [{ role: 'user', content: `${streamMs}` }],
      }),
    });
    const text = await response.text();
    if (!response.ok) return JSON.parse(text).type;
    const content = [...text.matchAll(/"content":"([^"]*)"/g)].map(([, piece]) => piece).join('');
    return content === ANSWER.join('') && (!streamMs || text.endsWith('data: [DONE]\n\n'))
      ? 'whole'
      : 'broken';
  } catch (error) {
    return error.cause?.code ?? error.message;
  }
}

let load;
let watching;

const COMMANDS = {
  ask,
  async get({ url, headers }) {
    return (await fetch(url, { headers })).text();
  },
  /** Each client asks again as soon as it has its answer. Streams differ in length, so that some are always open. */
  start({ clients, streamMs = 0, ...request }) {
    const run = { running: true, outcomes: {}, callsBefore: providerCalls, clients: [] };
    run.clients = Array.from({ length: clients }, async (_, index) => {
      while (run.running) {
        const outcome = await ask({ ...request, streamMs: streamMs * (0.5 + index / clients) });
        run.outcomes[outcome] = (run.outcomes[outcome] ?? 0) + 1;
        if (outcome !== 'whole' && streamMs) await sleep(streamMs / 4);
      }
    });
    load = run;
  },
  progress: () => ({ outcomes: load.outcomes, providerCalls: providerCalls - load.callsBefore }),
  async stop() {
    load.running = false;
    await Promise.all(load.clients);
    return COMMANDS.progress();
  },
  /** Begins to wait until every address gives this outcome. `seen` then says when that was. */
  watch({ urls, outcome, ...request }) {
    watching = Promise.all(
      urls.map(async (url) => {
        while ((await ask({ ...request, url })) !== outcome) await sleep(20);
      }),
    ).then(() => Date.now());
  },
  seen: () => watching,
};

createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
  try {
    const body = await json(request);
    if (request.url === '/v1/chat/completions') await provide(body, response);
    else response.end(JSON.stringify((await COMMANDS[request.url.slice(1)](body)) ?? null));
  } catch (error) {
    response.writeHead(500).end(String(error));
  }
}).listen(8080);
