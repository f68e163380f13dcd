import { randomBytes } from 'node:crypto';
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
import { eventually, times, until } from '../support/wait.ts';
import { QUICKSTART } from '../support/weir.ts';

const ECHO = { model: 'mock/echo' };
const providers = [grant('mock')];
let cluster;
let site;
let operator;
let gateway;

beforeAll(async () => {
  cluster = await startControlPlane();
  site = await install(cluster, 'weir', { redis: (await startRedis()).url });
  operator = await site.startOperator();
  gateway = await site.startGateway();
  await site.kubectl(['apply', '-f', QUICKSTART]);
  await site.kubectl(['wait', '--for=condition=Ready', '-f', QUICKSTART]);
}, 180_000);

const statusWith = async (token) => (await gateway.chat(token, ECHO)).status;
const tokenIn = async (name) => (await site.secretData(`secret/${name}`)).token;

describe('writes', () => {
  test('a restart, a label and an unrelated Secret cause none; one edit causes four', async () => {
    await until(async () => (await site.get('budget/demo')).status.used);
    await operator.stop('SIGTERM');
    const before = site.writes().length;
    operator = await site.startOperator();
    await site.kubectl(['label', 'virtualkey', 'demo', 'colour=blue']);
    await site.apply([secret('unrelated', { a: 'b' })]);

    // The edit comes after the rest, so once it is Ready the operator has dealt with them all.
    await site.patch('routingrule/dry-run', { spec: { when: 'model == "a"' } });
    await site.ready('routingrule/dry-run');
    await eventually(() =>
      expect(site.writes().slice(before).sort()).toEqual([
        'patch routingrules/dry-run',
        'update configmaps/weir-snapshot',
        expect.stringMatching(/^update configmaps\/weir-snapshot-[ab]-0$/),
      ]),
    );
  });

  test("a gateway's account can read the snapshot and no other Secret", async () => {
    const can = async (...args) =>
      (
        await cluster.tryKubectl([
          '-n',
          'weir',
          'auth',
          'can-i',
          '--as=system:serviceaccount:weir:weir-gateway',
          ...args,
        ])
      ).stdout.trim();
    expect(
      await Promise.all([
        can('get', 'secret/weir-snapshot-b-7'),
        can('get', 'secret/demo'),
        can('list', 'secrets'),
      ]),
    ).toEqual(['yes', 'no', 'no']);
  });
});

describe('status', () => {
  test('a broken resource says why, fails alone, and recovers when its cause is mended', async () => {
    await site.apply([
      providerKey('needy', { provider: 'mock', models: ['x'], secretRef: { name: 'later', key: 'apiKey' } }),
      virtualKey('typo', { providers: [grant('mokc'), grant('mock')] }),
      rule('unsound', { when: 'model == "a" &&\n  modle == "b"', targets: [{ model: 'x' }] }),
    ]);
    expect(await site.condition('providerkey/needy', 'ResolvedRefs', 'SecretNotFound')).toMatchObject({
      status: 'False',
      message:
        'spec.secretRef.name: Secret "later" not found in namespace "weir". Create it or fix the name.',
    });
    expect((await site.condition('virtualkey/typo', 'Ready', 'ProviderNotFound')).message).toContain(
      'Did you mean "mock"?',
    );
    expect((await site.condition('routingrule/unsound', 'Accepted', 'InvalidExpression')).message).toContain(
      'line 2, column 3: Unknown variable "modle"',
    );
    const newcomer = await site.startGateway();
    expect((await newcomer.chat(await tokenIn('typo'), ECHO)).status).toBe(200);
    await newcomer.stop('SIGTERM');

    const accepted = await site.condition('providerkey/needy', 'Accepted', 'Accepted');
    await site.apply([secret('later', { apiKey: 'k' })]);
    await site.ready('providerkey/needy');
    expect(await site.condition('providerkey/needy', 'Accepted', 'Accepted')).toEqual(accepted);
  });

  test('Ready waits for a gateway that lags, and stops waiting for one that died', async () => {
    const laggard = await site.startGateway();
    const stall = async (name) => {
      await site.apply(keyWithToken(`${name}-before`, { providers }));
      await site.ready(`virtualkey/${name}-before`);
      laggard.signal('SIGSTOP');
      await site.apply(keyWithToken(name, { providers }));
      expect((await site.condition(`virtualkey/${name}`, 'Ready', 'WaitingForGateways')).status).toBe(
        'False',
      );
    };
    await stall('late');
    laggard.signal('SIGCONT');
    await site.ready('virtualkey/late');
    expect((await laggard.chat(tokenOf('late'), ECHO)).status).toBe(200);

    await stall('orphan');
    await laggard.stop();
    await site.ready('virtualkey/orphan');
  });

  test('a Budget that an edit breaks keeps its last limit, even across a restart', async () => {
    const limits = (requests) => [{ requests, per: '1h' }];
    await site.apply([
      keyWithToken('capped', { providers }),
      budget('capped', { target: { virtualKey: 'capped' }, limits: limits(1) }),
    ]);
    await site.ready('virtualkey/capped', 'budget/capped');
    await site.patch('budget/capped', { spec: { target: { models: ['regex:('] }, limits: limits(100) } });
    await site.condition('budget/capped', 'Accepted', 'InvalidSpec');
    await operator.stop();
    operator = await site.startOperator();
    await site.patch('virtualkey/capped', { spec: { team: 'moved' } });
    await site.ready('virtualkey/capped');
    expect([await statusWith(tokenOf('capped')), await statusWith(tokenOf('capped'))]).toEqual([200, 429]);
  });

  test('a Budget has one Event at 80% and one at 100%, and keeps its usage when re-created', async () => {
    const alerting = budget('alerting', {
      target: { virtualKey: 'alerting' },
      limits: [{ requests: 10, per: '1h' }],
    });
    await site.apply([keyWithToken('alerting', { providers }), alerting]);
    await site.ready('virtualkey/alerting', 'budget/alerting');
    const reach = async (requests, state) => {
      await times(requests, () => statusWith(tokenOf('alerting')));
      await eventually(async () => expect((await site.get('budget/alerting')).status).toMatchObject(state));
      const { items } = JSON.parse(
        await site.kubectl(['get', 'events', '--field-selector=involvedObject.name=alerting', '-o', 'json']),
      );
      return items.map(({ reason, message }) => `${reason}: ${message.split(' It resets')[0]}`).sort();
    };
    const warning = 'BudgetWarning: Used 8 requests of 10 requests per 1h (80%).';
    expect(await reach(7, { used: '7 requests', state: 'OK' })).toEqual([]);
    expect(await reach(1, { used: '8 requests', state: 'Warning' })).toEqual([warning]);
    expect(await reach(1, { used: '9 requests', state: 'Warning' })).toEqual([warning]);
    expect(
      await reach(5, { state: 'Exhausted', limits: [{ unit: 'requests', used: 10, limit: 10 }] }),
    ).toEqual(['BudgetExhausted: Used 10 requests of 10 requests per 1h (100%).', warning]);

    await site.kubectl(['delete', 'budget', 'alerting']);
    await site.apply([alerting]);
    await site.ready('budget/alerting');
    expect(await statusWith(tokenOf('alerting'))).toBe(429);
  });

  test('a hard dollar limit counts as exhausted when it refuses just short of 100%', async () => {
    const target = { virtualKey: 'pennies' };
    await site.apply([
      keyWithToken('pennies', { providers }),
      budget('pennies', { target, limits: [{ usd: 0.002, per: '30d' }] }),
    ]);
    await site.ready('virtualkey/pennies', 'budget/pennies');
    await until(async () => (await statusWith(tokenOf('pennies'))) === 402);
    const { limits } = await until(async () => {
      const { status } = await site.get('budget/pennies');
      return status.state === 'Exhausted' && status;
    });
    expect(limits[0].used).toBeLessThan(0.002);
  });
});

describe('minted keys', () => {
  test("somebody else's Secret is left alone", async () => {
    await site.apply([secret('taken', { token: 'theirs' }), virtualKey('taken', { providers })]);
    await site.condition('virtualkey/taken', 'Ready', 'SecretNotOwned');
    expect(await site.secretData('secret/taken')).toEqual({ token: 'theirs' });
    expect(await statusWith('theirs')).toBe(401);

    await site.kubectl(['delete', 'secret', 'taken']);
    await site.ready('virtualkey/taken');
    expect(await statusWith(await tokenIn('taken'))).toBe(200);
  });

  test('deleting the Secret mints a new token and ends the old one', async () => {
    await site.apply([virtualKey('leaked', { providers })]);
    await site.ready('virtualkey/leaked');
    const old = await tokenIn('leaked');
    await site.kubectl(['delete', 'secret', 'leaked']);
    await until(async () => (await statusWith(await tokenIn('leaked'))) === 200);
    expect(await statusWith(old)).toBe(401);
  });

  test('the annotation rotates a token, and the old one lasts for the overlap', async () => {
    await site.apply([virtualKey('manual', { providers, rotation: { overlap: '1h' } })]);
    await site.ready('virtualkey/manual');
    const rotate = async (value) => {
      const old = await tokenIn('manual');
      await site.kubectl(['annotate', '--overwrite', 'virtualkey', 'manual', `weir.dev/rotate=${value}`]);
      await until(
        async () => (await tokenIn('manual')) !== old && (await statusWith(await tokenIn('manual'))) === 200,
      );
      return old;
    };
    const first = await rotate('one');
    expect(await statusWith(first)).toBe(200);

    await site.patch('virtualkey/manual', { spec: { rotation: { overlap: '0s' } } });
    const second = await rotate('two');
    expect([await statusWith(first), await statusWith(second)]).toEqual([401, 401]);
  });

  test('a schedule rotates a token, and the old one ends after the overlap', async () => {
    await site.apply([virtualKey('timed', { providers })]);
    await site.ready('virtualkey/timed');
    const first = await tokenIn('timed');
    await site.patch('virtualkey/timed', { spec: { rotation: { every: '2s', overlap: '1s' } } });
    await until(async () => (await statusWith(first)) === 401);
    await site.patch('virtualkey/timed', { spec: { rotation: null } });
    await site.ready('virtualkey/timed');
    const { token, OPENAI_API_KEY } = await site.secretData('secret/timed');
    expect(OPENAI_API_KEY).toBe(token);
    expect(await statusWith(token)).toBe(200);
  });

  test('a rotation that fails shows in status, keeps the old token, and is not retried without pause', async () => {
    await site.apply([virtualKey('frozen', { providers })]);
    await site.ready('virtualkey/frozen');
    await site.patch('secret/frozen', { immutable: true });
    await site.patch('virtualkey/frozen', { spec: { rotation: { every: '3s' } } });
    await site.condition('virtualkey/frozen', 'Ready', 'MintFailed');
    expect(await statusWith(await tokenIn('frozen'))).toBe(200);
    await site.kubectl(['delete', 'virtualkey', 'frozen']);
    expect(site.writes().filter((write) => write === 'update secrets/frozen').length).toBeLessThan(5);
  });

  test('a key that starts to bring its token loses the minted one', async () => {
    await site.apply([virtualKey('switching', { providers })]);
    await site.ready('virtualkey/switching');
    const minted = await tokenIn('switching');
    await site.apply(keyWithToken('switching', { providers }));
    await site.ready('virtualkey/switching');
    expect([await statusWith(minted), await statusWith(tokenOf('switching'))]).toEqual([401, 200]);
    await site.kubectl(['wait', '--for=delete', 'secret/switching']);
  });
});

describe('snapshots', () => {
  const head = async () => JSON.parse((await site.get('configmap/weir-snapshot')).data['head.json']);

  test('one over 1 MiB is split, loads whole, and leaves no parts behind when it shrinks', async () => {
    const models = () =>
      Array.from({ length: 500 }, () => ({ name: randomBytes(380).toString('base64url') }));
    const large = Array.from({ length: 6 }, (_, index) =>
      provider(`large-${index}`, { type: 'mock', models: models() }, { labels: { size: 'large' } }),
    );
    await site.kubectl(
      ['create', '-f', '-'],
      JSON.stringify({ apiVersion: 'v1', kind: 'List', items: large }),
    );
    await site.kubectl(['wait', '--for=condition=Ready', 'providers', '-l', 'size=large']);
    expect((await head()).configMaps.checksums).toHaveLength(2);
    const { data } = await gateway.sdk(await tokenIn('demo')).models.list();
    expect(data.map(({ id }) => id)).toContain(`large-5/${large[5].spec.models[499].name}`);

    await site.kubectl(['delete', 'providers', '-l', 'size=large']);
    for (const when of ['model == "b"', 'model == "c"']) {
      await site.patch('routingrule/dry-run', { spec: { when } });
      await site.ready('routingrule/dry-run');
    }
    expect(await site.kubectl(['get', 'configmaps', '-o', 'name'])).not.toMatch(/-[ab]-1$/m);
  });

  test('gateways outlast a damaged one, and the operator repairs it', async () => {
    const token = await tokenIn('demo');
    await operator.stop();
    const before = await head();
    const { set } = before.configMaps;
    const damaged = { ...before, revision: before.revision + 1, configMaps: { set, checksums: ['0'] } };
    await site.patch(`configmap/weir-snapshot-${set}-0`, { binaryData: { part: btoa('damaged') } });
    await site.patch('configmap/weir-snapshot', { data: { 'head.json': JSON.stringify(damaged) } });
    await gateway.logged('could not load the snapshot; retrying', ({ cause }) =>
      cause.includes('does not match the head'),
    );
    expect(await statusWith(token)).toBe(200);
    const newcomer = await site.startGateway({ loaded: false });
    expect((await fetch(`${newcomer.url}/ready`)).status).toBe(503);
    expect((await newcomer.chat(token, ECHO)).body.type).toBe('gateway_not_ready');

    operator = await site.startOperator();
    await until(async () => (await newcomer.chat(token, ECHO)).status === 200);
    const repaired = await head();
    await site.kubectl(['delete', 'configmap', 'weir-snapshot']);
    await until(async () => (await head()).revision > repaired.revision);

    const last = await head();
    await site.kubectl(['delete', 'secret', `weir-snapshot-${last.secrets.set}-0`]);
    await until(async () => (await head()).secrets.set !== last.secrets.set);
    expect((await head()).configMaps).toEqual(last.configMaps);
  });
});

test('without Redis the operator still publishes, and puts --gateway-url in the Secret', async () => {
  const plain = await install(cluster, 'plain');
  await plain.startOperator({ args: ['--gateway-url', 'https://llm.example/'] });
  await plain.kubectl(['apply', '-f', QUICKSTART]);
  expect((await plain.condition('virtualkey/demo', 'Ready', 'Published')).status).toBe('True');
  expect((await plain.secretData('secret/demo')).OPENAI_BASE_URL).toBe('https://llm.example/v1');
});

test('a namespace deletes although its operator is gone', async () => {
  const doomed = await install(cluster, 'doomed');
  const gone = await doomed.startOperator();
  await doomed.kubectl(['apply', '-f', QUICKSTART]);
  await doomed.ready('virtualkey/demo');
  await gone.stop();
  expect(await cluster.kubectl(['delete', 'namespace', 'doomed', '--timeout=50s'])).toContain('deleted');
});
