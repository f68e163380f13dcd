import { startRedis } from './redis.ts';
import { tokenOf } from './resources.ts';
import { times } from './wait.ts';
import { nanoUsd, startGateway } from './weir.ts';

/** Two gateways on one Redis. Clients from `sdk` go to each in turn. */
export async function startReplicas(objects, options = {}) {
  const redis = await startRedis();
  // A starved Redis must not pass for an outage.
  const settings = { ...options.settings, ledger: { timeout: '20s', ...options.settings?.ledger } };
  const gateways = await times(2, () => startGateway(objects, { redis: redis.url, ...options, settings }));
  let turn = 0;
  const next = () => gateways[turn++ % 2];
  const inTurn = (url, init) => fetch(String(url).replace(gateways[0].url, next().url), init);
  const replicas = {
    redis,
    gateways,
    next,
    sdk: (name = 'app', more = {}) => gateways[0].sdk(tokenOf(name), { fetch: inTurn, ...more }),
    fetch: (path, { key = 'app', headers = {}, ...init } = {}) =>
      fetch(next().url + path, {
        method: init.body ? 'POST' : 'GET',
        ...init,
        headers: { 'x-bf-vk': tokenOf(key), ...headers },
      }),
    /** The first limit of a Budget, in nano-USD. */
    async money(budget) {
      const [{ used, held }] = await gateways[0].limits(budget);
      return { used: nanoUsd(used), held: nanoUsd(held) };
    },
    /** What `work` gives, and what it added to the Budget "all". Nothing stays held. */
    async charged(work) {
      const before = await replicas.money('all');
      const result = await work();
      const after = await replicas.money('all');
      expect(after.held).toBe(before.held);
      return [result, after.used - before.used];
    },
    logs: (message?) => gateways.flatMap((gateway) => gateway.logs(message)),
  };
  return replicas;
}
