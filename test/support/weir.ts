import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import OpenAI from 'openai';
import { stringify } from 'yaml';
import { toYaml } from './resources.ts';
import { ROOT, run, start, tempDir } from './sandbox.ts';
import { until } from './wait.ts';

/** A build is the folder of a built checkout: this one, or a release's. */
export const programOf = (build) => join(build, 'dist', 'cli', 'weir.js');
export const WEIR = programOf(ROOT);
export const QUICKSTART = join(ROOT, 'crds', 'examples', 'quickstart.yaml');
export const MESSAGES = [{ role: 'user', content: 'Hi' }];

export const weir = (args, { build = ROOT, ...options } = {}) =>
  run(process.execPath, [programOf(build), ...args], options);

export const nanoUsd = (usd) => Math.round(usd * 1e9);

export function writeTemp(name, content) {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

/** Adds JSON log reading to a process from `start`. */
export function withLogs(running) {
  const lines = [];
  let read = 0;
  const logs = (message?) => {
    const end = running.stdout.lastIndexOf('\n') + 1;
    const fresh = running.stdout
      .slice(read, end)
      .split('\n')
      .filter((line) => line.startsWith('{'));
    lines.push(...fresh.map((line) => JSON.parse(line)));
    read = end;
    return lines.filter(({ msg }) => message === undefined || msg === message);
  };
  async function logged(message, matches = (_line) => true) {
    const line = await until(() => logs(message).find(matches) ?? !running.alive, 40_000);
    if (line === true)
      throw new Error(`Exited before logging "${message}":\n${running.stdout}${running.stderr}`);
    return line;
  }
  return Object.assign(running, { logs, logged });
}

/** Waits for a starting gateway, and adds the ways to talk to it. */
export async function asGateway(running) {
  const process = withLogs(running);
  const { url, adminUrl = url } = await process.logged('listening');
  const gateway = Object.assign(process, {
    url,
    adminUrl,
    /** Any route, with a JSON body or its text. */
    async send(token, path, body, headers = {}, method = 'POST') {
      const payload = typeof body === 'string' ? body : JSON.stringify(body);
      const response = await fetch(url + path, {
        method,
        body: payload,
        headers: { 'x-bf-vk': token, ...headers },
      });
      const text = await response.text();
      const json = response.headers.get('content-type').includes('/json');
      return {
        status: response.status,
        headers: Object.fromEntries(response.headers),
        text,
        body: json ? JSON.parse(text) : undefined,
      };
    },
    sdk: (apiKey, options = {}) => new OpenAI({ apiKey, baseURL: `${url}/v1`, maxRetries: 0, ...options }),
    post: (token, body, { headers = {}, signal = undefined, query = '' } = {}) =>
      fetch(`${url}/v1/chat/completions${query}`, {
        method: 'POST',
        signal,
        headers: {
          'content-type': 'application/json',
          ...(token && { authorization: `Bearer ${token}` }),
          ...headers,
        },
        body:
          typeof body === 'string' || Buffer.isBuffer(body)
            ? body
            : JSON.stringify({ messages: MESSAGES, ...body }),
      }),
    async chat(token, body, options?) {
      const response = await gateway.post(token, body, options);
      const text = await response.text();
      const streamed = response.headers.get('content-type').includes('event-stream');
      const reply = { status: response.status, headers: Object.fromEntries(response.headers), text };
      return { ...reply, ...(streamed ? readEvents(text) : { body: JSON.parse(text) }) };
    },
    /** Resolves once content has arrived. `rest()` reads to the end and gives the whole stream. */
    async openStream(token, body, options = {}) {
      const abort = new AbortController();
      const response = await gateway.post(
        token,
        { stream: true, ...body },
        { ...options, signal: abort.signal },
      );
      if (!response.ok) throw new Error(await response.text());
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      let text = (await reader.read()).value;
      async function rest() {
        for (let next = await reader.read(); !next.done; next = await reader.read()) text += next.value;
        return { text, ...readEvents(text) };
      }
      return { id: response.headers.get('x-request-id'), first: text, rest, hangUp: () => abort.abort() };
    },
    async limits(name) {
      const { budgets } = await (await fetch(`${adminUrl}/api/budgets`)).json();
      return budgets.find((budget) => name === budget.name || name === `${budget.namespace}/${budget.name}`)
        .limits;
    },
    /** An admin route's JSON. */
    api: async (path, init?) => (await fetch(adminUrl + path, init)).json(),
    /** A request's row in the request log, once it has ended. */
    rowOf: (id) =>
      until(async () => {
        const row = await gateway.api(`/api/logs/${encodeURIComponent(id)}`);
        return row.id && row.status_code > 0 && row;
      }),
    metrics: async () => (await fetch(`${adminUrl}/metrics`)).text(),
    recordOf: (id) => gateway.logged('request', ({ requestId }) => requestId === id),
  });
  return gateway;
}

function readEvents(text) {
  const data = [...text.matchAll(/^data: (.*)$/gm)].map((match) => match[1]);
  const events = data.filter((item) => item !== '[DONE]').map((item) => JSON.parse(item));
  const content = events.map((chunk) => chunk.choices?.[0]?.delta?.content ?? '').join('');
  return { events, content, done: data.at(-1) === '[DONE]' };
}

/** `launcher` is a command that becomes the gateway, as `nsenter` does. */
export function serve(
  args,
  { settings = {}, env = {}, dataDir = tempDir(), launcher = [], build = ROOT } = {},
) {
  const file = writeTemp(
    'settings.yaml',
    // A busy test machine is no reason to shed load.
    stringify({
      overload: { maxDelay: '1m' },
      ...settings,
      ...(process.env.WEIR_TEST_OFFLOAD &&
        build === ROOT && { requests: { mainThreadKilobytes: 0, ...settings.requests } }),
      shutdown: { delay: '0s', ...settings.shutdown },
    }),
  );
  const all = [programOf(build), 'serve', '--port', 0, '--data-dir', dataDir, '--settings', file, ...args];
  const [command, ...rest] = [...launcher, process.execPath, ...all];
  return asGateway(Object.assign(start(command, rest, { env }), { dataDir }));
}

/** A gateway on a manifest file of its own. `apply` replaces the file's objects and waits for the reload. */
export async function startGateway(objects = [], { redis = undefined, args = [], ...options } = {}) {
  const file = writeTemp('weir.yaml', toYaml(objects));
  const gateway = await serve(['-f', file, ...(redis ? ['--redis', redis] : []), ...args], options);
  const loads = () => gateway.logs('configuration loaded').length;
  const refusals = () => gateway.logs().filter(({ problems }) => problems);
  async function apply(next) {
    const [loaded, refused] = [loads(), refusals().length];
    writeFileSync(`${file}.new`, toYaml(next));
    renameSync(`${file}.new`, file);
    await until(() => loads() > loaded || refusals().length > refused);
    if (loads() === loaded) throw new Error(refusals().at(-1).problems.join('\n'));
  }
  return Object.assign(gateway, { file, apply });
}
