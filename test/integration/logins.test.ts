import { generateKeyPairSync, verify } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { ConverseCommand } from '@aws-sdk/client-bedrock-runtime';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import { PROVIDER_TYPES, vendorOf } from '../../crds/vendors.ts';
import { makeCertificate } from '../support/certificate.ts';
import {
  credentialOf,
  grant,
  keyWithCredential,
  keyWithToken,
  provider,
  providerAt,
  providerKey,
  secret,
  tokenOf,
} from '../support/resources.ts';
import { onCleanup } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { REPLIES } from '../support/vendors/replies.ts';
import { bedrockClient } from '../support/vendors/sdks.ts';
import { startGateway, writeTemp } from '../support/weir.ts';

const app = keyWithToken('app', { providers: [grant('*')] });
const WIRES = [
  ['converse', 'bedrock'],
  ['generateContent', 'gemini'],
  ['messages', 'anthropic'],
  ['rawPredict', 'anthropic'],
  ['v2/chat', 'cohere'],
  ['', 'chat'],
];

/** Answers as whichever provider the path belongs to. */
const answerAny = (call) =>
  call.json(
    200,
    REPLIES[WIRES.find(([mark]) => call.path.includes(mark))[1]]({ text: 'Hello', calls: [] })[0],
  );

/** One provider "p" with one key, in front of a stand-in. Cloud identity services are stand-ins on loopback too. */
async function setUp(type, keySpec, { env = {}, entries = undefined, spec = {} } = {}) {
  const standIn = await startStandIn(answerAny);
  const key = providerKey('k', { provider: 'p', models: ['*'], ...keySpec });
  const objects = [
    provider('p', { type, baseUrl: standIn.origin, ...spec }),
    key,
    entries ? secret('s', entries) : [],
    app,
  ];
  const gateway = await startGateway(objects, { env: { HOME: '/nonexistent', ...env } });
  async function ask(model = 'm', body = {}) {
    const { status, text } = await gateway.chat(tokenOf('app'), { model: `p/${model}`, ...body });
    expect(status === 200 || text + gateway.stdout).toBe(true);
    return standIn.calls.at(-1);
  }
  return { standIn, gateway, ask };
}

test('every provider type is called at its own path, with its key in its own header', async () => {
  const standIn = await startStandIn(answerAny);
  const types = PROVIDER_TYPES.filter((type) => type !== 'mock' && type !== 'mcp');
  const rootOf = (type) => standIn.origin + new URL(vendorOf(type).baseUrl ?? 'http://own').pathname;
  const gateway = await startGateway([
    types.map((type) => [
      provider(type, { type, baseUrl: rootOf(type) }),
      keyWithCredential(type, {
        provider: type,
        ...(type === 'vertex' && { gcp: { project: 'x', location: 'europe-west1' } }),
      }),
    ]),
    app,
  ]);
  const seen = {};
  for (const type of types) {
    expect((await gateway.chat(tokenOf('app'), { model: `${type}/m` })).body.choices[0].message.content).toBe(
      'Hello',
    );
    const { path, headers } = standIn.calls.at(-1);
    seen[type] =
      `${path} ${Object.keys(headers).filter((name) => headers[name].includes(credentialOf(type)))}`;
  }
  expect(seen).toMatchObject({
    anthropic: '/v1/messages x-api-key',
    azure: '/openai/v1/chat/completions api-key',
    bedrock: '/model/m/converse authorization',
    cohere: '/v2/chat authorization',
    gemini: '/v1beta/models/m:generateContent x-goog-api-key',
    vertex:
      '/v1beta1/projects/x/locations/europe-west1/publishers/google/models/m:generateContent x-goog-api-key',
    groq: '/openai/v1/chat/completions authorization',
    ollama: '/v1/chat/completions authorization',
    perplexity: '/chat/completions authorization',
  });
  expect(Object.values(seen).filter((line) => line.endsWith(' '))).toEqual([]);
});

describe('AWS', () => {
  const aws = { region: 'eu-west-1' };
  const entries = {
    AWS_ACCESS_KEY_ID: 'AKIAEXAMPLE',
    AWS_SECRET_ACCESS_KEY: 'static-secret-key',
    AWS_SESSION_TOKEN: 'static-session-token',
  };
  const ARN = 'arn:aws:bedrock:eu-west-1:123456789012:application-inference-profile/a1b2';
  const keyIdOf = ({ headers }) => /Credential=(\w+)/.exec(headers.authorization)[1];

  /** STS, whose credentials are numbered and last `minutes`. */
  const startSts = (minutes) =>
    startStandIn(function answer(call) {
      const action = new URLSearchParams(call.raw).get('Action');
      answer.count = (answer.count ?? 0) + 1;
      const fields = {
        AccessKeyId: `ASIA${answer.count}`,
        SecretAccessKey: 'sts-secret-key',
        SessionToken: 'sts-session-token',
        Expiration: new Date(Date.now() + minutes * 60_000).toISOString(),
      };
      const xml = Object.entries(fields)
        .map(([name, value]) => `<${name}>${value}</${name}>`)
        .join('');
      call.response.end(
        `<${action}Response><${action}Result><Credentials>${xml}</Credentials></${action}Result></${action}Response>`,
      );
    });

  test.each(['anthropic.claude-sonnet-4-5-20250929-v1:0', ARN, "odd(name)*'"])(
    "the path and signature for %s equal the AWS SDK's",
    async (model) => {
      const { ask, standIn } = await setUp('bedrock', { aws, secretRef: { name: 's' } }, { entries });
      const ours = await ask(model);

      const credentials = {
        accessKeyId: entries.AWS_ACCESS_KEY_ID,
        secretAccessKey: entries.AWS_SECRET_ACCESS_KEY,
        sessionToken: entries.AWS_SESSION_TOKEN,
      };
      const client = bedrockClient(standIn.origin, '', {
        ...aws,
        credentials,
        requestHandler: new NodeHttpHandler(),
      });
      const signingDate = new Date(
        ours.headers['x-amz-date'].replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'),
      );
      let expected;
      // Takes the request as the SDK built it, and has the SDK's signer sign it with our body and time.
      client.middlewareStack.add(
        (next) => async (args) => {
          const headers = { host: ours.headers.host, 'content-type': 'application/json' };
          expected = await (await client.config.signer()).sign(
            { ...args.request, headers, body: ours.raw },
            { signingDate },
          );
          return next(args);
        },
        { step: 'finalizeRequest' },
      );
      await client.send(new ConverseCommand({ modelId: model, messages: [] }));
      expect([ours.path, ours.headers.authorization]).toEqual([
        standIn.calls.at(-1).path,
        expected.headers.authorization,
      ]);
    },
  );

  test('an ARN is not split, takes its family and price from baseModel, and its secrets stay out of errors', async () => {
    const spec = { models: [{ name: ARN, baseModel: 'anthropic.claude-3-5-haiku-20241022-v1:0' }] };
    const { gateway, standIn } = await setUp('bedrock', { aws, secretRef: { name: 's' } }, { entries, spec });
    const { headers } = await gateway.chat(tokenOf('app'), { model: ARN });
    expect([headers['x-bifrost-cost'], standIn.calls[0].body.inferenceConfig.maxTokens]).toEqual([
      '0.0001312',
      8192,
    ]);
    standIn.handle = (call) =>
      call.json(403, { message: `Expected ${call.headers['x-amz-security-token']}` });
    expect((await gateway.chat(tokenOf('app'), { model: ARN })).body.error.message).toBe(
      'Expected [redacted]',
    );
  });

  test.each([
    [60, ['ASIA1', 'ASIA1']],
    [4, ['ASIA1', 'ASIA2']],
  ])(
    'IRSA credentials that last %d minutes are refreshed in time, from the current token file',
    async (minutes, expected) => {
      const sts = await startSts(minutes);
      const file = writeTemp('token', 'first-token');
      const { ask } = await setUp(
        'bedrock',
        { aws },
        {
          env: {
            AWS_ENDPOINT_URL_STS: sts.origin,
            AWS_WEB_IDENTITY_TOKEN_FILE: file,
            AWS_ROLE_ARN: 'arn:aws:iam::1:role/pod',
          },
        },
      );
      const first = keyIdOf(await ask());
      writeFileSync(file, 'second-token');
      expect([first, keyIdOf(await ask())]).toEqual(expected);
      expect(sts.calls.map(({ raw }) => new URLSearchParams(raw).get('WebIdentityToken'))).toEqual(
        ['first-token', 'second-token'].slice(0, new Set(expected).size),
      );
    },
  );

  test('Pod Identity is asked with the current token file, and a role can be assumed on top', async () => {
    const soon = () => new Date(Date.now() + 60_000).toISOString();
    const agent = await startStandIn((call) =>
      call.json(200, {
        AccessKeyId: 'ASIAPOD',
        SecretAccessKey: 'pod-secret-key',
        Token: 'pod-token',
        Expiration: soon(),
      }),
    );
    const sts = await startSts(1);
    const file = writeTemp('token', 'first-token');
    const env = {
      AWS_ENDPOINT_URL_STS: sts.origin,
      AWS_CONTAINER_CREDENTIALS_FULL_URI: agent.url,
      AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: file,
    };
    const { ask } = await setUp(
      'bedrock',
      { aws: { ...aws, roleArn: 'arn:aws:iam::2:role/models', externalId: 'shared' } },
      { env },
    );
    expect(keyIdOf(await ask())).toBe('ASIA1');
    writeFileSync(file, 'second-token');
    await ask();
    expect(agent.calls.map(({ headers }) => headers.authorization)).toEqual(['first-token', 'second-token']);
    expect([keyIdOf(sts.calls[0]), Object.fromEntries(new URLSearchParams(sts.calls[0].raw))]).toMatchObject([
      'ASIAPOD',
      { RoleArn: 'arn:aws:iam::2:role/models', ExternalId: 'shared' },
    ]);
  });

  test('with no identity at all, the client is told which key failed and the log says why', async () => {
    const { gateway } = await setUp('bedrock', { aws });
    expect(await gateway.chat(tokenOf('app'), { model: 'p/m' })).toMatchObject({
      status: 502,
      body: { type: 'upstream_login_failed' },
    });
    expect((await gateway.logged('could not get cloud credentials')).cause).toContain('credentials');
  });
});

describe('Google', () => {
  const token = (call) =>
    call.json(
      200,
      { access_token: 'google-access-token', expires_in: 3600, token_type: 'Bearer' },
      { 'metadata-flavor': 'Google' },
    );

  test("a service account's key is exchanged once for a token, and names the project", async () => {
    const oauth = await startStandIn(token);
    const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const account = {
      type: 'service_account',
      project_id: 'from-key',
      client_email: 'weir@example.com',
      private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
      token_uri: oauth.url,
    };
    const { ask } = await setUp(
      'vertex',
      { secretRef: { name: 's', key: 'key.json' } },
      { entries: { 'key.json': JSON.stringify(account, null, 2) } },
    );
    await ask();
    expect(await ask('claude-sonnet-4-5@20250929')).toMatchObject({
      credential: 'google-access-token',
      path: '/v1/projects/from-key/locations/global/publishers/anthropic/models/claude-sonnet-4-5@20250929:rawPredict',
    });
    expect(oauth.calls).toHaveLength(1);
    const [head, claims, signature] = new URLSearchParams(oauth.calls[0].raw).get('assertion').split('.');
    expect(
      verify('sha256', Buffer.from(`${head}.${claims}`), publicKey, Buffer.from(signature, 'base64url')),
    ).toBe(true);
  });

  test("Workload Identity's token comes from the metadata server, here a stand-in", async () => {
    const metadata = await startStandIn(token);
    const env = {
      GCE_METADATA_HOST: new URL(metadata.origin).host,
      METADATA_SERVER_DETECTION: 'assume-present',
    };
    const { ask } = await setUp('vertex', { gcp: { project: 'x' } }, { env });
    expect([(await ask()).credential, metadata.calls.at(-1).path]).toEqual([
      'google-access-token',
      expect.stringContaining('/instance/service-accounts/default/token'),
    ]);
  });
});

describe('Azure', () => {
  test('a deployment takes its price and its cap field from baseModel, on the dated API too', async () => {
    const spec = {
      models: [
        { name: 'prod', baseModel: 'gpt-5' },
        { name: 'gpt-5', baseModel: 'gpt-4o' },
      ],
    };
    const { ask, gateway } = await setUp(
      'azure',
      { secretRef: { name: 's', key: 'k' }, azure: { apiVersion: '2024-10-21' } },
      { entries: { k: 'azure-key' }, spec },
    );
    expect(await ask('prod', { max_tokens: 9 })).toMatchObject({
      path: '/openai/deployments/prod/chat/completions?api-version=2024-10-21',
      body: { max_completion_tokens: 9 },
    });
    expect((await ask('gpt-5', { max_tokens: 9 })).body.max_tokens).toBe(9);
    expect((await gateway.chat(tokenOf('app'), { model: 'p/gpt-5' })).headers['x-bifrost-cost']).toBe(
      '0.0004',
    );
  });

  test.each(['client_secret', 'client_assertion'])(
    'an Entra token is fetched once, with a %s',
    async (proof) => {
      const tls = await makeCertificate();
      const entra = await startStandIn((call) => {
        const root = `${entra.origin}/tenant`;
        const discovery = {
          token_endpoint: `${root}/oauth2/v2.0/token`,
          authorization_endpoint: `${root}/oauth2/v2.0/authorize`,
          issuer: `${root}/v2.0`,
          jwks_uri: `${root}/keys`,
        };
        call.json(
          200,
          call.method === 'GET'
            ? discovery
            : { access_token: 'entra-access-token', expires_in: 3600, token_type: 'Bearer' },
        );
      }, tls);
      const identity = { AZURE_TENANT_ID: 'tenant', AZURE_CLIENT_ID: 'client' };
      const env = { AZURE_AUTHORITY_HOST: entra.origin, NODE_EXTRA_CA_CERTS: tls.cert };
      const pod = {
        ...env,
        ...identity,
        AZURE_TOKEN_CREDENTIALS: 'WorkloadIdentityCredential',
        AZURE_FEDERATED_TOKEN_FILE: writeTemp('token', 'the-proof'),
      };
      const { ask } = await (proof === 'client_secret'
        ? setUp(
            'azure',
            { secretRef: { name: 's' } },
            { env, entries: { ...identity, AZURE_CLIENT_SECRET: 'the-proof' } },
          )
        : setUp('azure', {}, { env: pod }));
      expect([(await ask()).credential, (await ask()).credential]).toEqual([
        'entra-access-token',
        'entra-access-token',
      ]);
      const grants = entra.calls
        .filter(({ method }) => method === 'POST')
        .map(({ raw }) => Object.fromEntries(new URLSearchParams(raw)));
      expect(grants).toMatchObject([
        {
          [proof]: 'the-proof',
          scope: expect.stringContaining('https://cognitiveservices.azure.com/.default'),
        },
      ]);
    },
  );
});

test.each([false, true])(
  'a private CA and extra headers are used, and an unknown CA is refused (HTTPS_PROXY: %s)',
  async (proxied) => {
    const tls = await makeCertificate();
    const standIn = await startStandIn(undefined, tls);
    const tunnels = [];
    const proxy = createServer().on('connect', ({ url }, client) => {
      tunnels.push(url);
      const server = connect(new URL(standIn.origin).port, '127.0.0.1', () =>
        client.write('HTTP/1.1 200 OK\r\n\r\n'),
      );
      client
        .on('error', () => {})
        .pipe(server.on('error', () => {}))
        .pipe(client);
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => proxy.close());

    const trusted = providerAt('trusted', standIn.url, {
      caBundle: readFileSync(tls.cert, 'utf8'),
      headers: { 'X-Title': 'Shop' },
    });
    const env = proxied ? { HTTPS_PROXY: `http://127.0.0.1:${proxy.address().port}` } : {};
    const gateway = await startGateway([trusted, providerAt('unknown', standIn.url), app], { env });
    expect((await gateway.chat(tokenOf('app'), { model: 'trusted/m' })).status).toBe(200);
    expect([standIn.calls[0].headers['x-title'], tunnels]).toEqual([
      'Shop',
      proxied ? [new URL(standIn.origin).host] : [],
    ]);
    expect((await gateway.chat(tokenOf('app'), { model: 'unknown/m' })).body.error.message).toContain(
      'SELF_SIGNED',
    );
  },
);
