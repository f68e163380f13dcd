import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { KubeClient } from '../clients/kube.ts';
import { connectRedis, parseRedisUrl } from '../clients/redis.ts';
import { baseUrl } from '../crds/schema/fields.ts';
import { readSettings } from '../gateway/config/settings.ts';
import { Election } from '../operator/election.ts';
import { operatorMetrics } from '../operator/metrics.ts';
import { Operator } from '../operator/operator.ts';
import { serveProbes } from '../operator/probe-server.ts';
import { createLog, stopOnSignal } from './process.ts';

interface OperatorFlags {
  namespace?: string;
  redis?: string;
  settings?: string;
  tenancy?: boolean;
  gatewayUrl?: string;
  leaderElect?: boolean;
  writeRate: number;
  host: string;
  adminPort?: number;
  logLevel: string;
}

export async function operate(flags: OperatorFlags): Promise<void> {
  const log = createLog(flags.logLevel);
  const { catalog, alerts } = readSettings(flags.settings);
  const kube = await KubeClient.connect();
  const namespace = flags.namespace ?? kube.namespace ?? 'default';
  const gatewayUrl = (flags.gatewayUrl ?? `http://weir.${namespace}.svc:8080`).replace(/(\/v1)?\/*$/, '');
  if (!baseUrl.safeParse(gatewayUrl).success)
    throw new Error('Write --gateway-url as in http://weir.weir.svc:8080.');
  const redis = flags.redis === undefined ? undefined : connectRedis(parseRedisUrl(flags.redis));
  if (!redis) log.warn('without --redis, Budgets show no spend and Ready does not wait for the gateways');

  let operator: Operator | undefined;
  const metrics = operatorMetrics(() => election?.leading ?? true);
  const { tenancy = false, writeRate } = flags;
  const lead = (mayWrite: () => boolean) => {
    operator = new Operator({
      kube,
      redis,
      namespace,
      tenancy,
      gatewayUrl,
      writeRate,
      mayWrite,
      catalog,
      alertHosts: alerts.allowedHosts,
      metrics,
      log,
    });
    return operator;
  };
  const identity = `${hostname()}_${randomUUID()}`;
  const election = flags.leaderElect ? new Election({ kube, namespace, identity, log, lead }) : undefined;
  const work = election ?? lead(() => true);
  stopOnSignal(() => work.stop());

  if (flags.adminPort === undefined) return;
  const isReady = () => (election && !election.leading ? election.informed : operator?.synced === true);
  log.info({ port: await serveProbes(flags.host, flags.adminPort, metrics.registry, isReady) }, 'listening');
}
