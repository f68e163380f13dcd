import { hash } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { canaries } from '../support/canaries.ts';
import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import { budget, grant, MODEL, provider, providerKey, secret, virtualKey } from '../support/resources.ts';
import { freePort } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { eventually, until } from '../support/wait.ts';

test('no secret, sound or broken, is in a status, an Event, a ConfigMap, a log or a metric', async () => {
  const secrets = canaries();
  const plant = (name) => secrets.plant(name);
  const [cluster, redis, standIn] = await Promise.all([
    startControlPlane(),
    startRedis({ password: plant('the Redis password') }),
    startStandIn((call) => call.json(401, { error: { message: `Not ${call.credential}` } })),
  ]);
  const site = await install(cluster, 'weir', { redis: redis.url });
  const adminPort = await freePort();
  const operator = await site.startOperator({ args: ['--admin-port', adminPort] });
  const gateway = await site.startGateway();

  const keyOf = (name, type, entries, spec = {}) => [
    provider(name, { type, baseUrl: standIn.url, ...(type !== 'mcp' && { models: [MODEL] }) }),
    secret(name, entries),
    providerKey(name, {
      provider: name,
      models: ['*'],
      secretRef: { name, key: entries.key && 'key' },
      ...spec,
    }),
  ];
  const keyWith = (name, token) => [
    secret(name, { token }),
    virtualKey(name, { secretRef: { name }, providers: [grant('*')] }),
  ];
  const [token, aws] = [plant('a token'), { aws: { region: 'eu-west-1' } }];
  const account = {
    type: 'service_account',
    project_id: 'p',
    client_email: 'a@example.com',
    token_uri: standIn.url,
  };
  await site.apply([
    keyOf('plain', 'openai', { key: plant('an API key') }),
    keyOf(
      'signed',
      'bedrock',
      { AWS_ACCESS_KEY_ID: plant('a key id'), AWS_SECRET_ACCESS_KEY: plant('a secret key') },
      aws,
    ),
    keyOf('entra', 'azure', {
      AZURE_TENANT_ID: 'a',
      AZURE_CLIENT_ID: 'b',
      AZURE_CLIENT_SECRET: plant('a client secret'),
    }),
    keyOf('account', 'vertex', { key: JSON.stringify({ ...account, private_key: plant('a private key') }) }),
    keyOf('tools', 'mcp', { key: plant('an MCP credential') }),
    keyOf('two-lines', 'openai', { key: `${plant('a key of two lines')}\nmore` }),
    keyOf('not-json', 'vertex', { key: `{"private_key": ${plant('a key outside quotes')}}` }),
    keyOf('half', 'bedrock', { AWS_SECRET_ACCESS_KEY: plant('a key without its id') }, aws),
    keyWith('app', token),
    virtualKey('minted', { providers: [grant('plain')] }),
    secret('taken', { token: plant("somebody else's Secret") }),
    virtualKey('taken', { providers: [] }),
    budget('all', { target: {}, limits: [{ usd: 1, per: '1d' }] }),
  ]);
  await site.ready('virtualkey/app', 'virtualkey/minted', 'providerkey/plain', 'budget/all');
  await site.apply(keyWith('thief', token));
  const mintedToken = async () => (await site.secretData('secret/minted')).token;
  const first = await mintedToken();
  await site.kubectl(['annotate', 'virtualkey/minted', 'weir.dev/rotate=now']);
  await until(async () => (await mintedToken()) !== first);
  for (const [index, value] of [token, first, await mintedToken()].entries()) {
    secrets.add(`token ${index}`, value.replace('sk-weir-', ''));
    secrets.add(`the hash of token ${index}`, hash('sha256', value));
  }
  const reply = await gateway.chat(token, { model: 'plain/m' });
  expect(reply.text).toContain('Not [redacted]');

  const list = (kinds) => site.kubectl(['get', kinds, '-o', 'json', '--show-managed-fields']);
  await eventually(async () => {
    const text = await list('events');
    const marks = ['two-lines', 'not-json', 'half', 'TokenInUse', 'SecretNotOwned', 'TokenRotated'];
    expect(marks.filter((mark) => !text.includes(mark))).toEqual([]);
  });
  const events = await list('events');
  const configMaps = await list('configmaps');
  const snapshot = JSON.parse(configMaps)
    .items.flatMap(({ binaryData }) => (binaryData ? gunzipSync(Buffer.from(binaryData.part, 'base64')) : []))
    .join();
  const places = {
    events,
    configMaps,
    snapshot,
    resources: await list('weir,leases'),
    reply: JSON.stringify(reply),
    metrics:
      (await gateway.metrics()) + (await (await fetch(`http://127.0.0.1:${adminPort}/metrics`)).text()),
    logs: [operator, gateway].map(({ stdout, stderr }) => stdout + stderr).join(),
  };
  expect(secrets.foundIn(places)).toEqual([]);
  expect(snapshot).toContain('"signed"');
  expect(secrets.foundIn({ secrets: await list('secrets') }).length).toBeGreaterThan(8);
}, 240_000);
