import { stringify } from 'yaml';
import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithToken, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { vendorAt } from '../support/vendors/real-names.ts';
import { eventually, times } from '../support/wait.ts';
import { writeTemp } from '../support/weir.ts';

test('the operator fetches the catalog for all gateways, and its copy outlives a bad file and a restart', async () => {
  const file = (name) =>
    JSON.stringify({ version: 1, models: [{ vendor: 'openai', name, price: { input: 2, output: 2 } }] });
  let served = file('other');
  const source = await startStandIn((call) => call.send('application/json', served));
  const settings = { catalog: { url: source.url, refresh: '1s' } };
  const args = ['--settings', writeTemp('settings.yaml', stringify(settings))];
  const site = await install(await startControlPlane(), 'catalog', { redis: (await startRedis()).url });
  const operator = await site.startOperator({ args });
  const { origin } = await startStandIn();
  await site.apply([
    vendorAt(origin, 'openai'),
    keyWithToken('app', { providers: [grant('*')] }),
    budget('all', { target: {}, limits: [{ usd: 100, per: '30d' }] }),
  ]);
  const gateways = await times(2, () => site.startGateway({ settings }));
  const statuses = () =>
    Promise.all(
      gateways.map(
        async (gateway) => (await gateway.chat(tokenOf('app'), { model: 'openai/brand-new' })).status,
      ),
    );
  await site.ready('budget/all', 'virtualkey/app', 'providerkey/openai');
  expect(await statuses()).toEqual([403, 403]);

  served = file('brand-new');
  await eventually(async () => expect(await statuses()).toEqual([200, 200]));

  await operator.stop('SIGTERM');
  served = '{"version": 1, "mod';
  const next = await site.startOperator({ args });
  await next.logged('the model catalog was refused; the last good one stays');
  await site.patch('budget/all', { spec: { limits: [{ usd: 200, per: '30d' }] } });
  await eventually(async () => {
    for (const gateway of gateways) expect((await gateway.limits('all'))[0].limit).toBe(200);
  });
  expect(await statuses()).toEqual([200, 200]);
  for (const gateway of gateways) expect(gateway.logs('took a new model catalog')).toEqual([]);
}, 240_000);
