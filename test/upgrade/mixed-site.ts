import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import { ROOT } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

const SETTINGS = { ledger: { timeout: '20s' }, jobs: { pollInterval: '100ms' } };

/**
 * A namespace in the middle of a rollout: this tree's roles, which Helm applies first, and an old and a new
 * gateway on one Redis. They have no snapshot until the test starts an operator or publishes one.
 */
export async function startMixedSite(cluster, release, namespace) {
  const redis = await startRedis();
  const site = await install(cluster, namespace, { redis: redis.url });
  const gateways = await Promise.all(
    [release.build, ROOT].map((build) => site.startGateway({ build, settings: SETTINGS, loaded: false })),
  );
  const [oldGateway, newGateway] = gateways;
  /** Waits until `holds` is true of each gateway. */
  const onBoth = (holds) => Promise.all(gateways.map((gateway) => until(() => holds(gateway))));
  return { site, redis, gateways, oldGateway, newGateway, onBoth };
}
