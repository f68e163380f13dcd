import * as fc from 'fast-check';
import { INVALID, VALID } from '../../test/support/invalid-specs.ts';
import {
  budget,
  credentialOf,
  grant,
  keyWithToken,
  provider,
  providerAt,
  providerKey,
  rule,
  secret,
  tokenOf,
  virtualKey,
} from '../../test/support/resources.ts';
import { SEED } from '../../test/support/seeded.ts';
import { hashToken } from '../minted-token.ts';
import { formatPath } from '../schema/parse-fields.ts';
import { compile } from './compile.ts';

function compileAll(objects, previous?) {
  const all = objects
    .flat(9)
    .map((object) => ({ ...object, metadata: { namespace: 'weir', ...object.metadata } }));
  const { snapshot, statuses } = compile({
    namespace: 'weir',
    previous,
    resources: all.filter(({ kind }) => kind !== 'Secret'),
    tenants: new Map([['red', { team: 'red' }]]),
    mintedToken: ({ metadata }) => ({ token: `minted-${metadata.name}`, history: { retired: [] } }),
    secretData(namespace, name) {
      const found = all.find(
        ({ kind, metadata }) =>
          kind === 'Secret' && metadata.namespace === namespace && metadata.name === name,
      );
      return (
        found &&
        Object.fromEntries(
          Object.entries(found.stringData).map(([key, value]) => [
            key,
            Buffer.from(value).toString('base64'),
          ]),
        )
      );
    },
  });
  const problems = [...statuses.values()].flatMap(({ invalid, unresolved }) => [...invalid, ...unresolved]);
  return { snapshot, problems, reasons: problems.map(({ reason }) => reason), ...snapshot.config };
}

const limits = [{ usd: 5, per: '1M' }];
const mock = provider('mock', { type: 'mock' });
const whole = [
  mock,
  providerAt('p', 'http://127.0.0.1:1/v1/'),
  ['a', 'b'].map((name) => [
    keyWithToken(name, { team: name, providers: [grant('*')] }),
    budget(name, { target: { team: name }, limits }),
    rule(name, { targets: [{ provider: 'p' }] }),
  ]),
].flat(9);

test('the order of the resources makes no difference to the bytes', async () => {
  const expected = JSON.stringify(compileAll(whole).snapshot);
  const shuffled = fc.shuffledSubarray(whole, { minLength: whole.length });
  await fc.assert(
    fc.property(shuffled, (objects) => JSON.stringify(compileAll(objects).snapshot) === expected),
    { seed: SEED },
  );
});

test('credentials and token hashes are only in the secret half, and tokens in neither', () => {
  const { snapshot, problems } = compileAll(whole);
  expect(problems).toEqual([]);
  expect(snapshot.secrets).toEqual({
    credentials: [{ providerKey: 'p', value: credentialOf('p') }],
    tokens: ['a', 'b'].map((name) => ({ hash: hashToken(tokenOf(name)), virtualKey: `weir/${name}` })),
  });
  expect(JSON.stringify(snapshot.config)).not.toMatch(/credential-of|token-of|[0-9a-f]{64}/);
});

test('a new Budget with a broken extra keeps its limit', () => {
  const broken = budget('b', {
    target: {},
    limits: [{ usd: 1, per: '1d', extra: [{ usd: 9, until: 'soon' }] }],
  });
  expect(compileAll([broken]).budgets).toMatchObject([{ limits: [{ max: 1e9, extra: undefined }] }]);
});

test.each(INVALID)('$name is refused, and the rest compiles', ({ resource, field }) => {
  const { problems, virtualKeys } = compileAll([whole, resource]);
  expect(problems.map(({ reason, path }) => `${reason} ${formatPath(path)}`)).toEqual([
    `InvalidSpec ${field}`,
  ]);
  expect(virtualKeys.map(({ name }) => name)).toEqual(['a', 'b']);
});

test('values at the edges are accepted', () => {
  expect(compileAll(VALID).problems).toEqual([]);
});

test.each([
  ['SecretNotFound', []],
  ['SecretKeyNotFound', [secret('s', { other: 'k' })]],
  ['InvalidSecret', [secret('s', { apiKey: ' \n' })]],
  ['InvalidSecret', [secret('s', { apiKey: 'two\nlines' })]],
])('a ProviderKey with %s is left out rather than used without a key', (reason, secrets) => {
  const key = providerKey('k', { provider: 'mock', models: ['*'], secretRef: { name: 's', key: 'apiKey' } });
  expect(compileAll([mock, key, secrets])).toMatchObject({ reasons: [reason], providers: [{ keys: [] }] });
});

test('a compatible provider needs an address, on itself or on each key', () => {
  const key = (name, baseUrl?) => providerKey(name, { provider: 'p', models: ['*'], baseUrl });
  expect(
    compileAll([provider('p', { type: 'openai-compatible' }), key('a', 'http://a/v1/'), key('b')]),
  ).toMatchObject({
    reasons: ['BaseUrlMissing'],
    providers: [{ keys: [{ name: 'a', baseUrl: 'http://a/v1' }] }],
  });
});

test('a wildcard grant does not widen a provider that has an entry of its own', () => {
  const { virtualKeys } = compileAll([
    whole.slice(0, 4),
    virtualKey('k', { providers: [grant('*'), grant('p', { models: [] })] }),
  ]);
  expect(virtualKeys[0].grants).toMatchObject([
    { name: 'mock', models: ['*'] },
    { name: 'p', models: [] },
  ]);
});

test('a key whose block list does not compile is left out', () => {
  const key = virtualKey('k', { providers: [grant('mock', { blockedModels: ['regex:('] })] });
  expect(compileAll([mock, key])).toMatchObject({ reasons: ['InvalidSpec'], virtualKeys: [] });
});

test("a key cannot take the name of a snapshot's Secret", () => {
  expect(compileAll([virtualKey('weir-snapshot-a-0', { providers: [] })]).reasons).toEqual(['ReservedName']);
});

test('a broken Budget keeps its last good version, or else what can be read of it', () => {
  const good = compileAll([budget('b', { target: {}, limits })]);
  const broken = budget('b', {
    target: {},
    timeZone: 'Mars/Olympus',
    unknown: 1,
    limits: [{ usd: 'x' }, { requests: 9, per: '1d' }],
  });
  expect(compileAll([broken], good.snapshot).budgets).toEqual(good.budgets);
  expect(compileAll([broken]).budgets).toMatchObject([
    { enforcement: 'hard', limits: [{ max: 9, window: { timeZone: 'UTC' } }] },
  ]);
});

test("rules run by priority, the platform's first; disabled and unusable ones are left out", () => {
  const named = (name, fields) => rule(name, { targets: [{ model: 'x' }], ...fields });
  const { rules } = compileAll([
    named('red/tenant', { priority: -5 }),
    named('a-late', { priority: 2 }),
    named('z-early', { priority: 1 }),
    named('off', { enabled: false }),
    named('lost', { targets: [{ provider: 'gone' }] }),
    named('deep', { when: `${'('.repeat(2000)}true${')'.repeat(2000)}` }),
  ]);
  expect(rules.map(({ name }) => name)).toEqual(['z-early', 'a-late', 'tenant']);
});

test("a tenant's resources are refused beyond its share, the newest first", () => {
  const key = (
    name,
    count,
    creationTimestamp,
    entry = (index) => `${index}`.repeat(100).slice(0, 100) + index,
  ) =>
    virtualKey(
      name,
      { providers: [grant('*', { models: Array.from({ length: count }, (_, index) => entry(index)) })] },
      { creationTimestamp },
    );
  const older = Array.from({ length: 70 }, (_, index) => key(`red/old-${index}`, 140, '2026'));
  const { virtualKeys, reasons } = compileAll([
    older,
    key('red/a-new', 140, '2027'),
    key('platform', 500, '2027'),
  ]);
  expect(virtualKeys.map(({ name }) => name).filter((name) => !name.startsWith('old'))).toEqual(['platform']);
  expect(new Set(reasons)).toEqual(new Set(['QuotaExceeded']));
  expect(compileAll([key('red/patterns', 5, '2026', (index) => `regex:${index}.{900}`)]).reasons).toEqual([
    'QuotaExceeded',
  ]);
});

describe('a cloud key', () => {
  const aws = { region: 'us-east-1' };
  const whole = { name: 's' };
  const entry = { name: 's', key: 'k' };
  const compileKey = (type, spec, data = { k: 'text' }) =>
    compileAll([
      provider('p', { type }),
      providerKey('k', { provider: 'p', models: ['*'], ...spec }),
      secret('s', data),
    ]);

  test.each([
    ['bedrock', {}, 'SettingMissing spec.aws'],
    ['bedrock', { aws, secretRef: whole }, 'SecretKeyNotFound spec.secretRef'],
    [
      'bedrock',
      { aws: { ...aws, roleArn: 'arn:aws:iam::1:role/r' }, secretRef: entry },
      'InvalidSpec spec.aws.roleArn',
    ],
    ['vertex', {}, 'SettingMissing spec.gcp'],
    ['anthropic', { aws }, 'InvalidSpec spec.aws'],
    ['anthropic', { secretRef: whole }, 'SecretKeyNotFound spec.secretRef.key'],
  ])('of %s with %j is reported', (type, spec, expected) => {
    const [{ reason, path }] = compileKey(type, spec).problems;
    expect(`${reason} ${formatPath(path)}`).toContain(expected);
  });

  test("that holds other JSON than a service account's is reported without its content", () => {
    const { problems } = compileKey('vertex', { secretRef: entry }, { k: '{"private_key": "hush"}' });
    expect(problems).toMatchObject([{ reason: 'InvalidSecret' }]);
    expect(JSON.stringify(problems)).not.toContain('hush');
  });

  test.each([
    ['bedrock', { aws }, 'bedrock-runtime.us-east-1.amazonaws.com'],
    ['vertex', { gcp: { project: 'p' } }, 'aiplatform.googleapis.com'],
    ['vertex', { gcp: { project: 'p', location: 'us-east5' } }, 'us-east5-aiplatform.googleapis.com'],
    ['vertex', { gcp: { project: 'p', location: 'eu' } }, 'aiplatform.eu.rep.googleapis.com'],
  ])('of %s with %j calls %s', (type, spec, host) => {
    expect(compileKey(type, spec).providers[0].keys[0].baseUrl).toBe(`https://${host}`);
  });
});

test('a key that has not changed still follows its providers, its namespace and its token', () => {
  const placed = (object, namespace) => ({ ...object, metadata: { ...object.metadata, namespace } });
  const key = placed(virtualKey('k', { providers: [grant('*')] }), 'red');
  const history = { retired: [] };
  const compiled = ({ allowedNamespaces = ['red'], team = 'red', token = 'one' }) => {
    const { snapshot } = compile({
      namespace: 'weir',
      resources: [key, placed(provider('mock', { type: 'mock', allowedNamespaces }), 'weir')],
      tenants: new Map([['red', { team }]]),
      mintedToken: () => ({ token, history }),
      secretData: () => undefined,
    });
    return { entry: snapshot.config.virtualKeys[0], hash: snapshot.secrets.tokens[0].hash };
  };
  const first = compiled({});
  expect(first.entry.grants).toHaveLength(1);
  expect(compiled({}).entry).toBe(first.entry);
  expect(compiled({ token: 'two' }).hash).toBe(hashToken('two'));
  expect(compiled({ team: 'blue' }).entry.team).toBe('blue');
  expect(compiled({ team: 'blue', allowedNamespaces: [] }).entry.grants).toEqual([]);
});

test('models and tools are granted apart, and a tenant gets only the servers that list it', () => {
  const tools = (name) => ({ name, tools: ['*'], keys: ['*'] });
  const server = (name, fields = {}) =>
    provider(name, { type: 'mcp', baseUrl: 'http://tools/mcp/', ...fields });
  const { virtualKeys, providers, reasons } = compileAll([
    provider('p', { type: 'mock' }),
    server('a'),
    server('b', { allowedNamespaces: ['red'] }),
    virtualKey('red/tenant', { providers: [], mcp: [tools('*'), tools('a')] }),
    virtualKey('all', { providers: [grant('*')], mcp: [tools('*')] }),
    virtualKey('crossed', { providers: [grant('a')], mcp: [tools('p')] }),
    rule('to-tools', { targets: [{ provider: 'a' }] }),
  ]);
  const names = (grants) => grants.map(({ name }) => name).join();
  expect(virtualKeys.map(({ grants, toolGrants }) => [names(grants), names(toolGrants)])).toEqual([
    ['', 'b'],
    ['p', 'a,b'],
    ['', ''],
  ]);
  expect(reasons.sort()).toEqual(['ProviderNotGranted', ...Array(3).fill('WrongProviderType')]);
  expect(providers[0].keys).toMatchObject([{ baseUrl: 'http://tools/mcp/', login: 'none' }]);
});
