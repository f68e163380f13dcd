import { startControlPlane } from '../support/control-plane.ts';
import { startPostgres } from '../support/postgres.ts';
import { budget, grant, keyWithToken, providerAt, rule, tokenOf } from '../support/resources.ts';
import { ROOT, tempDir } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { startGateway } from '../support/weir.ts';
import { startMixedSite } from './mixed-site.ts';
import { RELEASES } from './releases.ts';

const limits = [{ requests: 100, per: '30d' }];

describe.each(RELEASES)('a gateway of $name', (release) => {
  test('refuses the keys whose Budgets or rules it would misread, and keeps the lower limit under an extra', async () => {
    const { site, oldGateway, newGateway } = await startMixedSite(
      await startControlPlane(),
      release,
      `controls-${release.name}`,
    );
    await site.startOperator();
    const specs = {
      each: { each: 'user', limits },
      target: { target: { virtualKey: 'target', user: 'ann' }, limits },
      prepaid: { limits: [{ usd: 1, per: 'forever' }] },
      raised: {
        limits: [{ requests: 1, per: '30d', extra: [{ requests: 5, until: '2999-01-01T00:00:00Z' }] }],
      },
      ruled: { limits },
    };
    await site.apply([
      providerAt('p', (await startStandIn()).url),
      Object.entries(specs).map(([name, spec]) => [
        keyWithToken(name, { providers: [grant('p')] }),
        budget(name, { target: { virtualKey: name }, ...spec }),
      ]),
      rule('by-user', {
        scope: { virtualKey: 'ruled' },
        when: 'user == "ann"',
        targets: [{ provider: 'p' }],
      }),
    ]);
    await site.kubectl(['wait', '--for=condition=Ready', 'weir', '--all']);
    const statuses = (gateway) =>
      Array.fromAsync(
        [...Object.keys(specs), 'raised'],
        async (key) => (await gateway.chat(tokenOf(key), { model: 'p/m', user: 'ann' })).status,
      );
    expect(await statuses(oldGateway)).toEqual([403, 403, 403, 200, 403, 429]);
    expect(await statuses(newGateway)).toEqual([200, 200, 200, 200, 200, 200]);
  }, 240_000);

  test.each(['SQLite', 'PostgreSQL'])(
    'writes on to a request log in %s that has gained users',
    async (store) => {
      const objects = [
        providerAt('p', (await startStandIn()).url),
        keyWithToken('app', { providers: [grant('p')] }),
      ];
      const args = store === 'SQLite' ? [] : ['--postgres', await (await startPostgres()).newDatabase()];
      const dataDir = tempDir();
      const start = (build) =>
        startGateway(objects, { build, args, dataDir: store === 'SQLite' ? dataDir : tempDir() });
      async function log(gateway) {
        const { headers } = await gateway.chat(tokenOf('app'), { model: 'p/m', user: 'ann' });
        return (await gateway.rowOf(headers['x-request-id'])).id;
      }
      /** A data folder has one gateway at a time. PostgreSQL has them side by side. */
      const running = new Map();
      async function gatewayOf(build) {
        if (store === 'SQLite')
          for (const [other, gateway] of running)
            await gateway.stop('SIGTERM').then(() => running.delete(other));
        if (!running.has(build)) running.set(build, await start(build));
        return running.get(build);
      }
      const ids = [];
      for (const build of [release.build, ROOT, release.build]) ids.push(await log(await gatewayOf(build)));

      const gateway = await gatewayOf(ROOT);
      expect((await gateway.api('/api/logs?order=asc')).logs.map(({ id }) => id)).toEqual(ids);
      expect((await gateway.api('/api/logs?user=ann')).logs).toMatchObject([{ id: ids[1], user: 'ann' }]);
    },
    120_000,
  );
});
