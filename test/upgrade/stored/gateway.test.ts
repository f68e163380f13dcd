import { startPostgres } from '../../support/postgres.ts';
import { startRedis } from '../../support/redis.ts';
import { cleanUp, ROOT, tempDir } from '../../support/sandbox.ts';
import { until } from '../../support/wait.ts';
import { startGateway } from '../../support/weir.ts';
import { RELEASES } from '../releases.ts';
import { SETTINGS } from './files.ts';
import { GATEWAY_CASES } from './gateway-cases.ts';

const PLACES = [
  { place: 'a data folder', kind: 'folder', startStores: async () => ({}) },
  {
    place: 'Redis and PostgreSQL',
    kind: 'redis',
    startStores: async () => ({
      redis: (await startRedis()).url,
      args: ['--postgres', (await startPostgres()).url],
    }),
  },
];

describe.each(RELEASES)('what $name stored', (release) => {
  describe.each(PLACES)('in $place', ({ kind, startStores }) => {
    const cases = GATEWAY_CASES.filter(({ only = kind }) => only === kind);
    const resources = new Map();
    const stored = new Map();
    const scene = {
      gateway: undefined,
      apply(...objects) {
        for (const object of objects.flat(9)) resources.set(`${object.kind}/${object.metadata.name}`, object);
        return scene.gateway.apply([...resources.values()]);
      },
    };

    beforeAll(async () => {
      const options = { ...(await startStores()), settings: SETTINGS, dataDir: tempDir() };
      async function run(build) {
        scene.gateway = await startGateway([...resources.values()], { ...options, build });
        // It listens before it has reached Redis.
        await until(async () => /^weir_ledger_up 1/m.test(await scene.gateway.metrics()));
      }
      await run(release.build);
      for (const { name, store } of cases) stored.set(name, await store(scene));
      expect(await scene.gateway.stop('SIGTERM')).toBe(0);
      await run(ROOT);
    }, 180_000);
    afterAll(cleanUp);

    for (const { format, name, open } of cases)
      test(`${format}: ${name}`, () => open(scene, stored.get(name)));
  });
});
