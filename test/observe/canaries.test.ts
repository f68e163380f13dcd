import { generateKeyPairSync } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { canaries } from '../support/canaries.ts';
import { makeCertificate } from '../support/certificate.ts';
import { watch } from '../support/live-socket.ts';
import { startMcpServer } from '../support/mcp-server.ts';
import { POSTGRES_PASSWORD, startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { budget, grant, provider, providerKey, secret, virtualKey } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { awsEvent, REPLIES, sse } from '../support/vendors/replies.ts';
import { until } from '../support/wait.ts';
import { MESSAGES, startGateway, weir } from '../support/weir.ts';

const secrets = canaries();
const marks = '+/=';
const [token, inactiveToken, unknownToken] = ['a token', 'an inactive token', 'an unknown token'].map(
  (name) => secrets.plant(name),
);
const ADMIN_PASSWORD = secrets.plant('the admin password');
const ADMIN = { authorization: `Basic ${secrets.add('the admin login', btoa(`a:${ADMIN_PASSWORD}`))}` };
const LOGIN_HEADERS = ['authorization', 'x-api-key', 'api-key', 'x-goog-api-key', 'x-amz-security-token'];

/** How providers quote the login that they were sent. */
const ECHOES = {
  'an answer': (call, login, wire) => {
    const [whole, events] = REPLIES[wire]({ text: 'Hello', calls: [] });
    call.response.writeHead(200, {
      'x-echo': login,
      'x-request-id': login,
      'x-url': encodeURIComponent(login),
    });
    call.response.end(isStream(call) ? Buffer.concat(events) : JSON.stringify(whole));
  },
  'an error': (call, login) =>
    call.json(400, { error: { message: login, type: login, code: login, seen: { [login]: [login] } } }),
  'an error in a URL': (call, login) =>
    call.json(400, { detail: [`See /?key=${encodeURIComponent(login)}`] }),
  'text that is cut inside it': (call, login) =>
    call.response.writeHead(400).end(
      login
        .split(' ')
        .at(-1)
        .padStart(970 + login.split(' ').at(-1).length, '.'),
    ),
  'an error with status 200': (call, login, wire) => {
    const error = { type: 'error', error: { message: login, code: 400 } };
    const opening = REPLIES[wire]({ text: 'Hello', calls: [] })[1].slice(0, wire === 'gemini' ? 1 : 3);
    const last = wire === 'bedrock' ? awsEvent('validationException', error.error, 'exception') : sse(error);
    call.response.end(isStream(call) ? Buffer.concat([...opening, last]) : JSON.stringify(error));
  },
  'a reason for stopping': (call, login, wire) => {
    const [whole] = REPLIES[wire]({ text: '', calls: [] });
    const candidates = [{ finishReason: 'MALFORMED_FUNCTION_CALL', finishMessage: login }];
    // Only a translated reply is read that closely. A relayed one with status 200 goes on as it is.
    if (wire === 'gemini' && !isStream(call)) call.json(200, { ...whole, candidates });
    else call.response.writeHead(308, { location: `/?key=${login}` }).end();
  },
  // Last, since a refused key may be rested.
  'a refusal of the key': (call, login) => call.json(401, { message: login }, { 'www-authenticate': login }),
};
const isStream = (call) => call.body.stream === true || /stream/i.test(call.path);
const WIRES = {
  anthropic: 'anthropic',
  gemini: 'gemini',
  vertex: 'gemini',
  bedrock: 'bedrock',
  cohere: 'cohere',
};

/** Stand-ins for Google's, Microsoft's and AWS's identity services. While `refusing`, they quote what they get. */
async function startIdentity(tls) {
  const [google, entra] = ['a Google token', 'an Entra token'].map((name) => secrets.plant(name));
  const assumed = {
    AccessKeyId: secrets.plant('an assumed key id'),
    SecretAccessKey: secrets.plant('an assumed secret key'),
    SessionToken: secrets.plant('an assumed session token', { marks }),
    Expiration: new Date(Date.now() + 3_600_000).toISOString(),
  };
  const identity = await startStandIn((call) => {
    const root = `${identity.origin}/tenant`;
    const form = new URLSearchParams(call.raw);
    if (call.method === 'GET') {
      const endpoints = { token_endpoint: `${root}/token`, authorization_endpoint: `${root}/authorize` };
      return call.json(200, { ...endpoints, issuer: `${root}/v2.0`, jwks_uri: `${root}/keys` });
    }
    if (form.has('Action')) {
      const xml = Object.entries(assumed).map(([name, value]) => `<${name}>${value}</${name}>`);
      const quoted = `${call.headers.authorization} ${call.headers['x-amz-security-token']}`;
      return identity.refusing
        ? call.response
            .writeHead(403)
            .end(`<ErrorResponse><Error><Code>No</Code><Message>${quoted}</Message></Error></ErrorResponse>`)
        : call.response.end(
            `<AssumeRoleResponse><AssumeRoleResult><Credentials>${xml.join('')}</Credentials></AssumeRoleResult></AssumeRoleResponse>`,
          );
    }
    const assertion = form.get('assertion');
    if (assertion) secrets.add('a signed assertion', assertion.split('.')[2]);
    if (identity.refusing)
      return call.json(400, {
        error: 'invalid_grant',
        error_description: assertion ?? `${form.get('client_secret')} in ${call.raw}`,
      });
    return call.json(200, {
      access_token: assertion ? google : entra,
      expires_in: 3600,
      token_type: 'Bearer',
    });
  }, tls);
  return Object.assign(identity, { refusing: true });
}

/** One ProviderKey for each way of logging in: `[name, type, the Secret's entries, more of its spec]`. */
function logins(identity) {
  const apiKey = (name) => ({ apiKey: secrets.plant(`the key of ${name}`, { marks }) });
  const aws = (name) => ({
    AWS_ACCESS_KEY_ID: secrets.plant(`the key id of ${name}`),
    AWS_SECRET_ACCESS_KEY: secrets.plant(`the secret key of ${name}`, { marks }),
    AWS_SESSION_TOKEN: secrets.plant(`the session token of ${name}`, { marks, bytes: 500 }),
  });
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
  secrets.add("a service account's key", pem.split('\n')[10]);
  const account = {
    type: 'service_account',
    project_id: 'p',
    client_email: 'a@example.com',
    private_key: pem,
  };
  const entra = { AZURE_TENANT_ID: 'tenant', AZURE_CLIENT_ID: 'client' };
  const region = 'eu-west-1';
  return [
    ...['openai', 'anthropic', 'azure', 'gemini', 'cohere', 'bedrock'].map((type) => [
      type,
      type,
      apiKey(type),
    ]),
    ['signed', 'bedrock', aws('signed'), { aws: { region } }],
    ['role', 'bedrock', aws('role'), { aws: { region, roleArn: 'arn:aws:iam::1:role/a' } }],
    ['account', 'vertex', { apiKey: JSON.stringify({ ...account, token_uri: identity.url }) }],
    ['entra', 'azure', { ...entra, AZURE_CLIENT_SECRET: secrets.plant('a client secret', { marks }) }],
  ];
}

const keyOf = (name, entries, spec = {}) => [
  secret(name, entries),
  providerKey(name, {
    provider: name,
    models: ['*'],
    secretRef: { name, key: entries.apiKey && 'apiKey' },
    ...spec,
  }),
];

const keyWith = (name, value, spec = {}) => [
  secret(name, { token: value }),
  virtualKey(name, { secretRef: { name }, providers: [grant('*')], ...spec }),
];

const printed = ({ stdout, stderr }) => stdout + stderr;

test('no secret is in a reply, an admin answer, a log, a span, a metric or a store', async () => {
  const tls = await makeCertificate();
  const [postgres, redis, identity, receiver, upstream] = await Promise.all([
    startPostgres(),
    startRedis({ password: secrets.plant('the Redis password', { marks }) }),
    startIdentity(tls),
    startStandIn((call) => call.json(200, {})),
    startStandIn(),
  ]);
  secrets.add('the PostgreSQL password', POSTGRES_PASSWORD);
  const mcpKey = secrets.plant('the MCP credential', { marks });
  const mcp = await startMcpServer({
    echo: () => mcpKey,
    fail: () => Promise.reject(new Error(`Not with ${mcpKey}`)),
  });
  const refusingMcp = await startStandIn((call) => call.json(403, { error: call.headers.authorization }));
  const keys = logins(identity);
  const models = [{ name: 'm', maxOutputTokens: 100, price: { input: 1, output: 1 } }];
  const objects = [
    keys.map(([name, type, entries, spec]) => [
      provider(name, { type, baseUrl: `${upstream.origin}/${type}`, models }),
      keyOf(name, entries, spec),
    ]),
    Object.entries({ tools: mcp, refusing: refusingMcp }).map(([name, { url }]) => [
      provider(name, { type: 'mcp', baseUrl: url }),
      keyOf(name, { apiKey: mcpKey }),
    ]),
    keyWith('app', token),
    keyWith('inactive', inactiveToken, { active: false }),
    virtualKey('minted', { providers: [], mcp: [{ name: '*', tools: ['*'], keys: ['*'] }] }),
    budget('all', { target: {}, limits: [{ usd: 10, per: '1d' }] }),
  ];
  const gateway = await startGateway(objects, {
    redis: redis.url,
    args: ['--postgres', postgres.url],
    settings: { logging: { level: 'debug' }, requestLog: { content: true }, cache: { enabled: true } },
    env: {
      WEIR_ADMIN_USERNAME: 'a',
      WEIR_ADMIN_PASSWORD: ADMIN_PASSWORD,
      OTEL_EXPORTER_OTLP_ENDPOINT: receiver.origin,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      NODE_EXTRA_CA_CERTS: tls.cert,
      AZURE_AUTHORITY_HOST: identity.origin,
      AWS_ENDPOINT_URL_STS: identity.origin,
    },
  });
  const minted = readFileSync(join(gateway.dataDir, 'tokens', 'default', 'minted.token'), 'utf8').trim();
  secrets.add('a minted token', minted.replace('sk-weir-', ''));
  const { frames } = await watch(gateway, ADMIN);

  const places = {};
  const ids = [];
  async function call(
    place,
    path,
    { body, headers = { 'x-bf-vk': token }, method = body ? 'POST' : 'GET' } = {},
  ) {
    const response = await fetch(gateway.url + path, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    places[place] = `${places[place] ?? ''}${[...response.headers].join('\n')}\n${text}\n`;
    if (response.headers.has('inference-id')) ids.push(response.headers.get('inference-id'));
    return { status: response.status, text };
  }
  const ask = (place, name, path = '/v1/chat/completions', stream = false, headers = undefined) =>
    call(place, path, { headers, body: { model: `${name}/m`, max_tokens: 20, messages: MESSAGES, stream } });

  for (const name of ['role', 'account', 'entra'])
    expect((await ask('a failed login', name)).text).toContain('upstream_login_failed');
  identity.refusing = false;

  for (const [place, echo] of Object.entries(ECHOES)) {
    upstream.handle = (sent) => {
      const login = LOGIN_HEADERS.flatMap((name) => sent.headers[name] ?? []).join(' ');
      echo(sent, login, WIRES[sent.path.split('/')[1]] ?? 'chat');
    };
    for (const [name] of keys) {
      const calls = upstream.calls.length;
      const replies = await Promise.all(
        ['/v1/chat/completions', '/v1/messages'].flatMap((path) =>
          [false, true].map((stream) => ask(place, name, path, stream)),
        ),
      );
      expect(upstream.calls.length).toBeGreaterThan(calls);
      if (place !== 'an answer') continue;
      expect(replies.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
      await ask(place, name, undefined, false, { 'x-bf-vk': token, 'x-bf-cache-key': 'a' });
    }
    await call(place, '/v1/models');
  }

  for (const given of [token, inactiveToken, unknownToken]) {
    for (const headers of [{ authorization: `Bearer ${given}` }, { 'x-api-key': given }])
      await ask('a refusal', 'nobody', undefined, false, headers);
    for (const path of ['/v1beta/models/m:countTokens', '/nothing', '/%zz', '/api/logs'])
      await call('a refusal', `${path}?key=${given}`, { headers: {}, body: {} });
  }
  await ask('an async job', 'openai', '/v1/async/chat/completions');
  for (const name of ['tools-echo', 'tools-fail', 'refusing-any']) {
    const headers = {
      'x-bf-vk': minted,
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
    };
    const message = { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name } };
    await call('a tool', '/mcp', { headers, body: message });
    await call('a tool', '/v1/mcp/tool/execute', { headers, body: { function: { name } } });
  }
  for (const password of [ADMIN_PASSWORD, `${ADMIN_PASSWORD}!`])
    await call('a login', '/api/session', { body: { username: 'a', password } });

  const rows = () => postgres.query('SELECT entries::text AS text FROM weir_requests entries');
  await until(async () => (await rows()).length >= ids.length);
  const routes = `logs?limit=1000 logs/export logs/filterdata spend?group_by=team budgets providers session
    providers/signed/keys governance/virtual-keys routing/rules logs/${ids.at(-1)}`;
  for (const route of routes.split(/\s+/))
    expect([route, (await call('the admin API', `/api/${route}`, { headers: ADMIN })).status]).toEqual([
      route,
      200,
    ]);
  await call('the metrics', '/metrics');
  places.postgres = JSON.stringify(await postgres.query("SELECT database_to_xml(true, false, '')"));
  await redis.admin.config('SET', 'rdbcompression', 'no');
  await redis.admin.save();
  const [, folder] = await redis.admin.config('GET', 'dir');
  places.redis = readFileSync(join(folder, 'dump.rdb'), 'latin1');

  await Promise.all([postgres.stop(), redis.process.stop()]);
  await ask('a reply without stores', 'openai');
  for (const route of ['logs', 'budgets']) await call('the admin API', `/api/${route}`, { headers: ADMIN });
  await gateway.stop('SIGTERM');
  const common = ['-f', gateway.file, '--data-dir', gateway.dataDir];
  Object.assign(places, {
    'the log': printed(gateway),
    'the spans': receiver.calls.map(({ raw }) => raw).join(),
    'the live feed': JSON.stringify(frames),
    'weir explain': printed(await weir(['explain', ...common, '--key', 'app', '--model', 'signed/m'])),
    'the data folder': readdirSync(gateway.dataDir, { withFileTypes: true })
      .flatMap((entry) => (entry.isFile() ? readFileSync(join(gateway.dataDir, entry.name), 'latin1') : []))
      .join(),
  });

  expect(secrets.foundIn(places)).toEqual([]);
  // The search would have found them: each place had an echo to hide, or at least the traffic.
  for (const place of [
    'an error',
    'an error with status 200',
    'a tool',
    'the log',
    'postgres',
    'the admin API',
  ])
    expect([place, places[place].includes('[redacted]')]).toEqual([place, true]);
  for (const place of ['the spans', 'the metrics', 'the live feed', 'weir explain'])
    expect([place, places[place].includes('signed')]).toEqual([place, true]);
  expect(places.redis).toContain('Hello');
  const sent = upstream.calls.map(({ path, headers, raw }) => JSON.stringify([path, headers, raw])).join();
  expect(secrets.foundIn({ sent }).length).toBeGreaterThanOrEqual(12);
  expect(sent + JSON.stringify(mcp.requests)).not.toMatch(new RegExp(`${token}|${minted}`));
}, 180_000);

test('a wrong or misspelt password for a store is not logged', async () => {
  const [postgres, redis] = await Promise.all([startPostgres(), startRedis({ password: 'right' })]);
  const wrong = secrets.plant('a wrong password');
  const urls = [
    `redis://:${wrong}@127.0.0.1:${redis.port}`,
    `postgres://weir:${wrong}@127.0.0.1:${postgres.port}/a`,
  ];
  const gateway = await startGateway([], {
    redis: urls[0],
    args: ['--postgres', urls[1]],
    settings: { logging: { level: 'debug' } },
  });
  const answer = JSON.stringify(await gateway.api('/api/logs'));
  await until(
    () => /WRONGPASS/.test(gateway.stdout) && /password authentication failed/.test(gateway.stdout),
  );
  const refusals = await Promise.all(
    ['--redis', '--postgres'].map((flag, index) =>
      weir([
        'serve',
        '-f',
        gateway.file,
        '--data-dir',
        gateway.dataDir,
        '--port',
        0,
        flag,
        urls[index].replace('://', '//'),
      ]),
    ),
  );
  expect(refusals.map(({ code }) => code > 0)).toEqual([true, true]);
  expect(secrets.foundIn({ answer, log: printed(gateway), refusals: refusals.map(printed).join() })).toEqual(
    [],
  );
});
