import { startControlPlane } from '../../support/control-plane.ts';
import { install } from '../../support/installation.ts';
import { startRedis } from '../../support/redis.ts';
import { cleanUp, ROOT } from '../../support/sandbox.ts';
import { RELEASES } from '../releases.ts';
import { CLUSTER_CASES } from './cluster.ts';

describe.each(RELEASES)('what $name stored in a cluster', (release) => {
  const scenes = [];
  const stored = [];

  beforeAll(async () => {
    const cluster = await startControlPlane({ crdsFrom: release.build });
    for (const [index, { store }] of CLUSTER_CASES.entries()) {
      const redis = await startRedis();
      const site = await install(cluster, `case-${index}`, { redis: redis.url, rolesFrom: release.build });
      const operator = await site.startOperator({ build: release.build });
      scenes[index] = { site, redis, release };
      stored[index] = await store(scenes[index]);
      await operator.stop('SIGTERM');
      await site.applyRoles(ROOT);
    }
    await cluster.applyCrds(ROOT);
  }, 300_000);
  afterAll(cleanUp);

  for (const [index, { format, name, open }] of CLUSTER_CASES.entries())
    test(`${format}: ${name}`, () => open(scenes[index], stored[index]), 120_000);
});
