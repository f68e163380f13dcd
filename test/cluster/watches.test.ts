import { pino } from 'pino';
import { KubeClient, kubePath } from '../../clients/kube.ts';
import { WatchedObjects } from '../../clients/watched-objects.ts';
import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { grant, keyWithToken, provider, secret, tokenOf } from '../support/resources.ts';
import { onCleanup } from '../support/sandbox.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/wait.ts';

let cluster;
beforeAll(async () => {
  cluster = await startControlPlane();
}, 180_000);

test('a watch whose connection goes silent is replaced', async () => {
  const site = await install(cluster, 'silent');
  const proxy = await startProxy(cluster.port);
  process.env.KUBECONFIG = await cluster.kubeconfigFor('silent', 'weir-operator', proxy.port);
  const kube = await KubeClient.connect();
  const warnings = [];
  const log = pino({ level: 'warn' }, { write: (line) => warnings.push(JSON.parse(line).cause) });
  const secrets = new WatchedObjects(kube, log, {
    path: kubePath('v1', 'secrets', 'silent'),
    watchSeconds: 2,
    onChange() {},
  });
  onCleanup(() => {
    secrets.stop();
    kube.close();
  });
  await secrets.synced;
  await site.apply([secret('first', { a: 'b' })]);
  await until(() => secrets.get('silent', 'first'));

  proxy.silence();
  await site.apply([secret('second', { a: 'b' })]);
  await until(() => secrets.get('silent', 'second'));
  expect(warnings.length).toBeGreaterThan(0);
});

test('gateways serve through an API server restart, and a delete missed meanwhile still takes effect', async () => {
  const site = await install(cluster, 'weir');
  const proxy = await startProxy(cluster.port);
  const operator = await site.startOperator({ port: proxy.port });
  const providers = [grant('mock')];
  await site.apply([
    provider('mock', { type: 'mock' }),
    keyWithToken('stays', { providers }),
    keyWithToken('goes', { providers }),
  ]);
  await site.ready('virtualkey/stays', 'virtualkey/goes');
  const gateway = await site.startGateway();
  const statusOf = async (name) => (await gateway.chat(tokenOf(name), { model: 'mock/echo' })).status;

  proxy.refusing = true;
  proxy.cut();
  await site.kubectl(['delete', 'virtualkey', 'goes']);
  // A restarted server has no history, so it answers the operator's old version with 410.
  await cluster.apiServer.stop();
  await gateway.logged('watch failed; retrying');
  expect([await statusOf('stays'), await statusOf('goes')]).toEqual([200, 200]);
  await cluster.startApiServer();
  await until(() => site.kubectl(['get', 'virtualkeys', '-o', 'name']));
  proxy.refusing = false;

  await until(async () => (await statusOf('goes')) === 401, 40_000);
  expect(await statusOf('stays')).toBe(200);
  await site.apply(keyWithToken('new', { providers }));
  await until(async () => (await statusOf('new')) === 200);
  expect(operator.logs('watch recovered').length).toBeGreaterThan(0);
}, 120_000);
