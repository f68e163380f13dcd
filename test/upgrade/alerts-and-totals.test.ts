import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithToken, providerAt, secret, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { eventually } from '../support/wait.ts';
import { RELEASES } from './releases.ts';

test.each(RELEASES)(
  '$name serves a Budget with alerts, on a database that has daily totals',
  async ({ name, build }) => {
    const hook = await startStandIn((call) => call.send('text/plain', 'ok'));
    const site = await install(await startControlPlane(), `alerts-${name}`, {
      redis: (await startRedis()).url,
    });
    const options = {
      args: ['--postgres', (await startPostgres()).url],
      settings: { ledger: { timeout: '20s' } },
    };
    const alerts = { at: [50], secretRef: { name: 'hook' } };
    await site.apply([
      providerAt('p', (await startStandIn()).url),
      keyWithToken('app', { providers: [grant('p')] }),
      secret('hook', { url: hook.origin }),
      budget('b', { target: {}, limits: [{ requests: 4, per: '30d' }], alerts }),
    ]);
    await site.startOperator();
    const current = await site.startGateway(options);
    const totals = () => current.api('/api/totals?start_date=2020-01-01');
    expect((await totals()).sum.requests).toBe(0);
    const released = await site.startGateway({ ...options, build });

    for (const gateway of [released, released, current]) {
      const { headers } = await gateway.chat(tokenOf('app'), { model: 'p/m' });
      expect((await released.rowOf(headers['x-request-id'])).status_code).toBe(200);
    }
    // The alert catches up with the older gateway's calls. The totals never hear of them.
    await eventually(() => expect(hook.calls.map(({ body }) => body.used)).toEqual([3]));
    await eventually(async () => expect((await totals()).sum.requests).toBe(1));
  },
  240_000,
);
