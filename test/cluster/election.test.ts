import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { provider, providerKey } from '../support/resources.ts';
import { eventually, times, until } from '../support/wait.ts';
import { weir } from '../support/weir.ts';

let cluster;
beforeAll(async () => {
  cluster = await startControlPlane();
}, 180_000);

async function startReplica(site) {
  const args = ['--leader-elect', '--admin-port', '0'];
  const replica = await site.startOperator({ args, awaited: 'listening' });
  const get = (path) => fetch(`http://127.0.0.1:${replica.logs('listening')[0].port}${path}`);
  await until(async () => (await get('/ready')).ok);
  return Object.assign(replica, { metrics: async () => (await get('/metrics')).text() });
}

async function edit(site, name) {
  await site.apply([provider(name, { type: 'mock' })]);
  await site.ready(`provider/${name}`);
}

test('one replica works, keeps a Lease that is deleted, and hands it back when it stops', async () => {
  const site = await install(cluster, 'handover');
  const first = await startReplica(site);
  const second = await startReplica(site);
  await edit(site, 'a');
  expect(await first.metrics()).toMatch(
    /^weir_operator_leader 1$.*^weir_operator_resources\{kind="Provider",state="sound"\} 1$/ms,
  );
  expect(await second.metrics()).toContain('weir_operator_leader 0');

  const { identity } = first.logs('leading')[0];
  await site.kubectl(['delete', 'lease', 'weir-operator']);
  expect((await until(() => site.get('lease/weir-operator'))).spec.holderIdentity).toBe(identity);
  expect(second.logs('leading')).toEqual([]);

  await first.stop('SIGTERM');
  expect((await site.get('lease/weir-operator')).spec.holderIdentity).not.toBe(identity);
  await edit(site, 'b');
  expect(second.logs('leading')).toHaveLength(1);
});

test('a leader that was frozen writes nothing when it wakes, and can lead again', async () => {
  const site = await install(cluster, 'frozen');
  const first = await startReplica(site);
  const second = await startReplica(site);
  await edit(site, 'a');
  const writesOfFirst = async () => (await first.metrics()).match(/^weir_operator_writes_total.*/gm);
  const before = await writesOfFirst();

  first.signal('SIGSTOP');
  await edit(site, 'b');
  first.signal('SIGCONT');
  await first.logged('no longer leading');
  expect(await writesOfFirst()).toEqual(before);

  await second.stop('SIGTERM');
  await edit(site, 'c');
  expect(first.logs('leading')).toHaveLength(2);
});

test('a fault and its end each give one Event', async () => {
  const site = await install(cluster, 'events');
  await site.startOperator();
  await site.apply([providerKey('k', { provider: 'later', models: ['*'] })]);
  await site.condition('providerkey/k', 'Ready', 'ProviderNotFound');
  await edit(site, 'later');
  await eventually(async () => {
    const { items } = await site.get('events');
    expect(items.map((event) => `${event.involvedObject.name} ${event.type} ${event.reason}`).sort()).toEqual(
      ['k Normal Recovered', 'k Warning ProviderNotFound'],
    );
  });
});

test('generate-secrets makes each password once, however many run', async () => {
  const site = await install(cluster, 'passwords');
  const env = { KUBECONFIG: await cluster.kubeconfigFor('passwords', 'weir-operator') };
  const generate = () => weir(['generate-secrets', 'a', 'b', '-n', 'passwords'], { env });
  const runs = await times(2, generate);
  expect(runs.flatMap(({ stdout }) => stdout.match(/.* created/g) ?? []).sort()).toEqual([
    'secret/a created',
    'secret/b created',
  ]);
  const { password } = await site.secretData('secret/a');
  expect([(await generate()).code, await site.secretData('secret/a')]).toEqual([0, { password }]);
  expect((await site.secretData('secret/b')).password).not.toBe(password);
});
