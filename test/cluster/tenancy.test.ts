import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import {
  budget,
  grant,
  keyWithToken,
  provider,
  providerKey,
  rule,
  secret,
  tokenOf,
  virtualKey,
} from '../support/resources.ts';
import { until } from '../support/wait.ts';

const providers = [grant('open')];
const perHour = (requests) => [{ requests, per: '1h' }];
let cluster;
let site;
let gateway;

beforeAll(async () => {
  cluster = await startControlPlane();
  site = await install(cluster, 'weir', { redis: (await startRedis()).url, tenancy: true });
  await cluster.createNamespace('red', { 'weir.dev/team': 'red', 'weir.dev/customer': 'acme' });
  await cluster.createNamespace('blue', { 'weir.dev/team': 'blue' });
  await cluster.createNamespace('stranger');
  await site.startOperator();
  gateway = await site.startGateway();
  await applyAndWait([
    provider('open', { type: 'mock', allowedNamespaces: ['red', 'blue', 'stranger'] }),
    provider('private', { type: 'mock' }),
    keyWithToken('blue/app', { providers }),
    keyWithToken('app', { team: 'platform', providers }),
  ]);
}, 180_000);

const refOf = ({ kind, metadata }) => `${metadata.namespace ?? 'weir'}:${kind}/${metadata.name}`;

async function applyAndWait(objects) {
  await site.apply(objects);
  await site.ready(
    ...objects
      .flat(9)
      .filter(({ kind }) => kind !== 'Secret')
      .map(refOf),
  );
}

const chat = (name, model = 'open/echo') => gateway.chat(tokenOf(name), { model });
const recordOf = async (name) => gateway.recordOf((await chat(name)).headers['x-request-id']);

/** Problems are reported as soon as they are found, so this waits until the gateway has caught up too. */
let edits = 0;
const caughtUp = () => applyAndWait([provider('marker', { type: 'mock', timeout: `${++edits}m` })]);

test("a tenant's key is minted in its namespace", async () => {
  await applyAndWait([virtualKey('red/minted', { providers })]);
  const { token } = await site.secretData('red:secret/minted');
  expect((await gateway.chat(token, { model: 'open/echo' })).status).toBe(200);
});

test('a tenant cannot reach a provider that it was not granted, by name, wildcard, rule or fallback', async () => {
  await site.apply([
    keyWithToken('red/greedy', { providers: [grant('private'), grant('absent'), grant('*')] }),
    rule('red/detour', {
      scope: { virtualKey: 'greedy' },
      when: 'model == "detour"',
      targets: [{ provider: 'private' }],
    }),
    provider('red/own', { type: 'mock' }),
    providerKey('red/own', { provider: 'open', models: ['*'], weight: 1000 }),
  ]);
  const { message } = await site.condition('red:virtualkey/greedy', 'ResolvedRefs', 'ProviderNotGranted');
  // The words for one that exists and one that does not are the same.
  for (const name of ['private', 'absent'])
    expect(message).toContain(`No Provider "${name}" lists "red" in allowedNamespaces.`);
  await site.condition('red:routingrule/detour', 'ResolvedRefs', 'ProviderNotGranted');
  await site.condition('red:provider/own', 'Accepted', 'WrongNamespace');
  await site.condition('red:providerkey/own', 'Accepted', 'WrongNamespace');
  await caughtUp();

  const refused = await gateway.chat(tokenOf('red/greedy'), {
    model: 'private/echo',
    fallbacks: ['private/other'],
  });
  expect(refused.body.type).toBe('provider_blocked');
  expect((await chat('red/greedy', 'open/detour')).body.extra_fields.routing_info).toMatchObject({
    provider: 'open',
    key: 'open',
  });
});

test('withdrawing a grant takes effect', async () => {
  await applyAndWait([
    provider('lent', { type: 'mock', allowedNamespaces: ['red'] }),
    keyWithToken('red/borrower', { providers: [grant('lent')] }),
  ]);
  expect((await chat('red/borrower', 'lent/echo')).status).toBe(200);
  await applyAndWait([provider('lent', { type: 'mock', allowedNamespaces: [] })]);
  expect((await chat('red/borrower', 'lent/echo')).body.type).toBe('provider_blocked');
});

test('a tenant cannot claim another team or customer', async () => {
  await applyAndWait([keyWithToken('red/impostor', { team: 'blue', customer: 'other', providers })]);
  expect(await recordOf('red/impostor')).toMatchObject({ team: 'red', customer: 'acme' });
  expect((await site.condition('red:virtualkey/impostor', 'Accepted', 'Accepted')).message).toContain(
    'spec.team: Ignored',
  );
});

test("a tenant cannot escape the platform's Budget with one of the same name", async () => {
  const target = { team: 'red', models: ['capped'] };
  await applyAndWait([
    budget('cap', { target, limits: perHour(1) }),
    budget('red/cap', { target, enforcement: 'observe', limits: perHour(1000) }),
    keyWithToken('red/first', { providers }),
    keyWithToken('red/second', { team: 'elsewhere', providers }),
  ]);
  expect((await chat('red/first', 'open/capped')).status).toBe(200);
  expect((await chat('red/second', 'open/capped')).status).toBe(429);
});

test("a tenant cannot drain or impose a Budget on another's keys", async () => {
  await applyAndWait([
    budget('for-app', { target: { virtualKey: 'app' }, limits: perHour(1000) }),
    budget('for-blue', { target: { team: 'blue' }, limits: perHour(1000) }),
    budget('red/for-blue', { target: { team: 'blue' }, limits: perHour(0) }),
    budget('red/everyone', { target: { models: ['choked'] }, limits: perHour(0) }),
    keyWithToken('red/app', { team: 'blue', providers }),
  ]);
  await site.apply([budget('red/aimed', { target: { virtualKey: 'blue/app' }, limits: perHour(0) })]);
  await site.condition('red:budget/aimed', 'Accepted', 'WrongNamespace');
  await caughtUp();

  expect((await chat('red/app')).status).toBe(200);
  for (const name of ['weir/for-app', 'weir/for-blue'])
    expect(await gateway.limits(name)).toMatchObject([{ used: 0 }]);
  const choked = await Promise.all(['red/app', 'blue/app', 'app'].map((name) => chat(name, 'open/choked')));
  expect(choked.map(({ status }) => status)).toEqual([429, 200, 200]);
});

test("a tenant's rules steer only its own traffic", async () => {
  const steer = { when: 'model == "steer"', priority: -100, targets: [{ model: 'hijacked' }] };
  await applyAndWait([
    keyWithToken('red/driver', { providers }),
    rule('red/all', steer),
    rule('red/blue', { ...steer, scope: { team: 'blue' } }),
  ]);
  await site.apply([rule('red/aimed', { ...steer, scope: { virtualKey: 'blue/app' } })]);
  await site.condition('red:routingrule/aimed', 'Accepted', 'WrongNamespace');
  await caughtUp();
  const replies = await Promise.all(
    ['red/driver', 'blue/app', 'app'].map((name) => chat(name, 'open/steer')),
  );
  expect(replies.map(({ body }) => body.model)).toEqual(['hijacked', 'steer', 'steer']);
});

test("a tenant cannot take over a token, even with a key that is older than the victim's", async () => {
  await applyAndWait(keyWithToken('blue/a-thief', { providers }));
  await applyAndWait(keyWithToken('red/victim', { providers }));
  await site.apply([secret('blue/a-thief-token', { token: tokenOf('red/victim') })]);
  const { message } = await site.condition('blue:virtualkey/a-thief', 'ResolvedRefs', 'TokenInUse');
  expect(message).not.toContain('victim');
  await caughtUp();
  expect(await recordOf('red/victim')).toMatchObject({ virtualKey: 'red/victim', status: 200 });
});

test("a tenant cannot read another namespace's Secret", async () => {
  await site.apply([
    secret('treasure', { token: 'platform-treasure' }),
    virtualKey('red/reader', { providers, secretRef: { name: 'treasure' } }),
  ]);
  const { message } = await site.condition('red:virtualkey/reader', 'ResolvedRefs', 'SecretNotFound');
  expect(message).toContain('not found in namespace "red"');
  await caughtUp();
  expect((await gateway.chat('platform-treasure', { model: 'open/echo' })).status).toBe(401);
});

test('only the label makes a tenant, and removing it ends the keys', async () => {
  await site.apply(keyWithToken('stranger/app', { providers }));
  await site.condition('stranger:virtualkey/app', 'Accepted', 'WrongNamespace');
  expect((await chat('stranger/app')).status).toBe(401);
  await cluster.kubectl(['label', 'namespace', 'stranger', 'weir.dev/team=guests']);
  await site.ready('stranger:virtualkey/app');
  expect(await recordOf('stranger/app')).toMatchObject({ team: 'guests', status: 200 });
  await cluster.kubectl(['label', 'namespace', 'stranger', 'weir.dev/team-']);
  await until(async () => (await chat('stranger/app')).status === 401);
});

test("another installation's resources keep the status that it gives them", async () => {
  const other = await install(cluster, 'other');
  await other.startOperator();
  await until(() => other.get('configmap/weir-snapshot'));
  await other.apply([provider('theirs', { type: 'mock' })]);
  await other.ready('provider/theirs');
  const { resourceVersion } = (await other.get('provider/theirs')).metadata;
  await caughtUp();
  expect(await other.get('provider/theirs')).toMatchObject({ metadata: { resourceVersion } });
  expect(site.writes().filter((write) => write.endsWith('/theirs')).length).toBeLessThanOrEqual(1);
});
