import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { Client as OlderClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as OlderTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { startMcpServer } from '../support/mcp-server.ts';
import { startReplicas } from '../support/replicas.ts';
import {
  budget,
  credentialOf,
  grant,
  keyWithCredential,
  keyWithToken,
  provider,
  tokenOf,
} from '../support/resources.ts';
import { onCleanup } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { eventually, gate, until } from '../support/wait.ts';

const tools = (name, names = ['*'], keys = ['*']) => ({ name, tools: names, keys });
const IMAGE = { type: 'image', data: 'AAAA', mimeType: 'image/png' };
const [never, later] = [gate(), gate()];

let files;
let web;
let replicas;
beforeAll(async () => {
  files = await startMcpServer({
    read: ({ text }) => `read ${text}`,
    write: () => 'written',
    wipe: () => 'wiped',
    look: () => ({ content: [IMAGE], structuredContent: { seen: 1 } }),
    fail: () => ({ isError: true, content: [{ type: 'text', text: `bad key ${credentialOf('files')}` }] }),
    hang: () => never.opened,
    slow: () => later.opened.then(() => 'done'),
    flood: () => 'x'.repeat(17 * 2 ** 20),
  });
  web = await startMcpServer({ search: () => 'found', 'page.get': () => 'page' }, { modern: true });
  replicas = await startReplicas(
    [
      provider('mock', { type: 'mock' }),
      provider('files', {
        type: 'mcp',
        baseUrl: files.url,
        // One test waits this out, while a 17 MB result has to arrive within it.
        timeout: '12s',
        headers: { 'x-org': 'acme' },
        mcp: { tools: ['read', 'write', 'look', 'fail', 'hang', 'slow', 'flood'] },
      }),
      keyWithCredential('files', { provider: 'files' }),
      provider('web', {
        type: 'mcp',
        baseUrl: web.url,
        mcp: { prefix: 'The_Web', credentialHeader: 'X-Api-Key' },
      }),
      keyWithCredential('web-all', { provider: 'web' }),
      keyWithCredential('web-search', { provider: 'web', models: ['search'] }),
      keyWithToken('app', {
        providers: [],
        mcp: [tools('files', ['read', 'wipe', 'look']), tools('web', ['*'], ['web-search'])],
      }),
      keyWithToken('wide', { providers: [], mcp: [tools('*')] }),
      keyWithToken('limited', { providers: [], mcp: [tools('*')] }),
      keyWithToken('none', { providers: [grant('*')] }),
      budget('calls', {
        target: { virtualKey: 'limited', provider: 'web' },
        limits: [{ requests: 2, per: '1h' }],
      }),
    ],
    { settings: { mcp: { listLifetime: '500ms' } } },
  );
});

const CLIENTS = {
  'the 2026 protocol': [
    Client,
    StreamableHTTPClientTransport,
    { versionNegotiation: { mode: { pin: '2026-07-28' } } },
  ],
  'the 2025 protocol': [OlderClient, OlderTransport, {}],
};

/** Each of its messages goes to the other replica. */
async function connect(key, headers = {}, [ClientClass, Transport, options] = CLIENTS['the 2025 protocol']) {
  const client = new ClientClass({ name: 'test', version: '1' }, options);
  const requestInit = { headers: { authorization: `Bearer ${tokenOf(key)}`, ...headers } };
  const inTurn = (_url, init) => fetch(`${replicas.next().url}/mcp`, init);
  await client.connect(new Transport(new URL(`${replicas.next().url}/mcp`), { requestInit, fetch: inTurn }));
  onCleanup(() => client.close());
  return client;
}
const namesFor = async (key, headers?) =>
  (await (await connect(key, headers)).listTools()).tools.map(({ name }) => name);

async function execute(
  key,
  name,
  {
    args = '{}',
    headers = {},
    query = '',
    through = replicas.next(),
    body = { id: 'call_1', type: 'function', function: { name, arguments: args } },
  } = {},
) {
  return through.send(tokenOf(key), `/v1/mcp/tool/execute${query}`, body, headers);
}

test.each(Object.keys(CLIENTS))(
  'the official client of %s lists and calls exactly its permitted tools',
  async (era) => {
    const client = await connect('app', {}, CLIENTS[era]);
    for (const _replica of replicas.gateways) {
      const listed = (await client.listTools()).tools;
      expect(listed.map(({ name }) => name)).toEqual(['The_Web-search', 'files-look', 'files-read']);
      expect(listed[2]).toMatchObject({
        description: 'Does read.',
        inputSchema: { properties: { text: { type: 'string' } } },
      });
      expect((await client.callTool({ name: 'files-read', arguments: { text: 'é' } })).content).toEqual([
        { type: 'text', text: 'read é' },
      ]);
      expect(await client.callTool({ name: 'files-look' })).toMatchObject({
        content: [IMAGE],
        structuredContent: { seen: 1 },
      });
      expect((await client.callTool({ name: 'The_Web-search' })).content[0].text).toBe('found');
      for (const name of ['files-write', 'files-wipe', 'The_Web-page.get', 'read', 'web-search'])
        await expect(client.callTool({ name })).rejects.toThrow('has no tool');
    }
    expect(new Set([...files.calls, ...web.calls].map(({ name }) => name))).toEqual(
      new Set(['read', 'look', 'search']),
    );
    expect(files.requests.at(-1)).toMatchObject({
      authorization: `Bearer ${credentialOf('files')}`,
      'x-org': 'acme',
    });
    expect(web.requests.at(-1)['x-api-key']).toBe(credentialOf('web-search'));
    expect(JSON.stringify([files.requests, web.requests])).not.toContain('token-of');
  },
);

test('a key without a grant has no tools, and a stranger no access', async () => {
  expect(await namesFor('none')).toEqual([]);
  expect((await execute('none', 'files-read')).status).toBe(403);
  await expect(connect('unknown')).rejects.toThrow('access_not_found');
  expect((await replicas.next().chat(tokenOf('none'), { model: 'files/read' })).status).toBe(400);
  expect(await (await replicas.fetch('/v1/models', { key: 'none' })).text()).not.toContain('files');
});

test.each([
  [{ 'x-bf-mcp-include-clients': 'files' }, ['files-look', 'files-read']],
  [
    { 'x-bf-mcp-include-clients': '*', 'x-bf-mcp-include-tools': 'files-read, files-write,The_Web-*' },
    ['The_Web-search', 'files-read'],
  ],
  [{ 'x-bf-mcp-include-clients': '' }, []],
  [{ 'x-bf-mcp-include-tools': '' }, []],
])('the headers %j only narrow', async (headers, names) => {
  expect(await namesFor('app', headers)).toEqual(names);
  expect((await execute('app', 'files-look', { headers })).status).toBe(
    names.includes('files-look') ? 200 : 403,
  );
});

test('the execute route answers a call in the shape of either API, and is logged', async () => {
  const reply = await execute('app', 'files-read', { args: '{"text":"a"}' });
  expect(reply.body).toEqual({ role: 'tool', tool_call_id: 'call_1', content: 'read a' });
  const row = await Promise.any(
    replicas.gateways.map((gateway) => gateway.rowOf(reply.headers['x-request-id'])),
  );
  expect(row).toMatchObject({
    object: 'mcp_tool_execute',
    provider: 'files',
    model: 'read',
    tool_calls: [{ name: 'files-read', status: 'success' }],
  });
  expect(
    (
      await execute('app', '', {
        query: '?format=responses',
        body: { call_id: 'c', name: 'files-look', arguments: '' },
      })
    ).body,
  ).toMatchObject({
    type: 'function_call_output',
    call_id: 'c',
    output: '[image of type image/png, not shown]',
  });
  expect(await execute('wide', 'files-fail')).toMatchObject({
    headers: { 'x-weir-tool-error': 'true' },
    body: { content: 'bad key [redacted]' },
  });
  for (const [options, param] of [
    [{ args: '[1]' }, 'function.arguments'],
    [{ body: {} }, 'function.name'],
    [{ query: '?format=x' }, 'format'],
  ])
    expect((await execute('app', 'files-read', options)).body.error.param).toBe(param);
});

test('what /mcp does not serve is refused at once', async () => {
  const post = async (body) =>
    (
      await replicas.fetch('/mcp', {
        body,
        headers: { 'content-type': 'application/json', accept: 'application/json, text/event-stream' },
      })
    ).status;
  expect((await replicas.fetch('/mcp')).status).toBe(405);
  expect([
    await post('{'),
    await post('[]'),
    await post('{}'),
    await post('{"jsonrpc":"2.0","id":1,"method":"subscriptions/listen"}'),
  ]).toEqual([400, 400, 400, 404]);
});

test('two keys never share a session', async () => {
  const [gateway] = replicas.gateways;
  for (const key of ['app', 'wide', 'app'])
    await gateway.send(tokenOf(key), '/v1/mcp/tool/execute', { function: { name: 'files-read' } });
  const [first, other, again] = files.calls.slice(-3).map(({ sessionId }) => sessionId);
  expect([first === other, first === again]).toEqual([false, true]);
});

test('a Budget that names a server limits its calls on all replicas', async () => {
  const statuses = [];
  for (const name of ['The_Web-search', 'files-read', 'The_Web-search', 'The_Web-search', 'files-read'])
    statuses.push((await execute('limited', name)).status);
  expect(statuses).toEqual([200, 200, 200, 429, 200]);
});

test('a tool that hangs or floods fails alone, and the next call works', async () => {
  const through = replicas.next();
  const [hung, flooded] = await Promise.all(
    ['files-hang', 'files-flood'].map((name) => execute('wide', name, { through })),
  );
  expect([hung.status, flooded.status, flooded.body.error.message]).toEqual([
    504,
    502,
    expect.stringContaining('over 16 MB'),
  ]);
  for (const _replica of replicas.gateways) expect((await execute('wide', 'files-read')).status).toBe(200);
});

test('a call whose caller leaves ends at the server too', async () => {
  const [leave, before] = [new AbortController(), files.calls.length];
  const body = JSON.stringify({ function: { name: 'files-hang' } });
  const left = replicas.fetch('/v1/mcp/tool/execute', { key: 'wide', body, signal: leave.signal });
  await until(() => files.calls.length > before);
  leave.abort();
  await expect(left).rejects.toThrow();
  await until(() => files.open === 0);
});

test('a server that has forgotten its sessions runs the next call once', async () => {
  files.sessions.clear();
  const before = files.calls.length;
  for (const _replica of replicas.gateways)
    expect((await execute('wide', 'files-write')).body.content).toBe('written');
  expect(files.calls).toHaveLength(before + 2);
});

test('a call that is running when its session is lost is not repeated', async () => {
  const through = replicas.next();
  const runs = () => files.calls.filter(({ name }) => name === 'slow').length;
  const running = execute('wide', 'files-slow', { through });
  await until(runs);
  files.sessions.delete(files.calls.at(-1).sessionId);
  expect((await execute('wide', 'files-read', { through })).status).toBe(200);
  later.open();
  expect([(await running).body.content, runs()]).toEqual(['done', 1]);
});

test('a server without sessions has none to lose, and its credential follows no redirect', async () => {
  const [through, elsewhere] = [replicas.next(), await startStandIn((call) => call.fail(500))];
  for (const [status, headers] of [[404], [307, { location: elsewhere.url }]]) {
    expect((await execute('app', 'The_Web-search', { through })).status).toBe(200);
    let calls = 0;
    web.intercept = (request, response) =>
      request.headers['mcp-method'] === 'tools/call' && ++calls && response.writeHead(status, headers).end();
    const reply = await execute('app', 'The_Web-search', { through });
    web.intercept = undefined;
    expect([reply.status, calls, elsewhere.calls]).toEqual([502, 1, []]);
  }
});

test("a caller's trace goes on to the server", async () => {
  const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
  await execute('wide', 'The_Web-search', { headers: { traceparent } });
  const sent = web.requests.findLast((headers) => headers['mcp-method'] === 'tools/call');
  expect(sent.traceparent).toBe(traceparent);
  expect(Object.keys(sent).filter((name) => name.includes('weir'))).toEqual([]);
});

test('a dead server removes only its own tools, fails its open calls, and comes back', async () => {
  const before = files.calls.length;
  const open = execute('wide', 'files-hang');
  await until(() => files.calls.length > before);
  files.stop();
  expect((await open).body.error.type).toBe('tool_server_failed');
  await eventually(async () => expect(await namesFor('app')).toEqual(['The_Web-search']));
  expect((await execute('app', 'The_Web-search')).body.content).toBe('found');
  await files.start();
  await eventually(async () => expect((await execute('app', 'files-read')).status).toBe(200));
  await until(() => replicas.logs('an MCP server does not list its tools').length > 0);
  expect(JSON.stringify(replicas.logs())).not.toContain('credential-of');
});
