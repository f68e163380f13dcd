import { KubeClient } from '../crds/clients/kube.ts';
import { connectRedis, parseRedisUrl } from '../crds/clients/redis.ts';
import { baseUrl } from '../crds/schema/fields.ts';
import { Operator } from '../operator/operator.ts';
import { createLog, stopOnSignal } from './process.ts';

interface OperatorFlags {
  namespace?: string;
  redis?: string;
  tenancy?: boolean;
  gatewayUrl?: string;
  logLevel: string;
}

export async function operate(flags: OperatorFlags): Promise<void> {
  const log = createLog(flags.logLevel);
  const kube = await KubeClient.connect();
  const namespace = flags.namespace ?? kube.namespace ?? 'default';
  const gatewayUrl = (flags.gatewayUrl ?? `http://weir.${namespace}.svc:8080`).replace(/(\/v1)?\/*$/, '');
  if (!baseUrl.safeParse(gatewayUrl).success)
    throw new Error('Write --gateway-url as in http://weir.weir.svc:8080.');
  const redis = flags.redis === undefined ? undefined : connectRedis(parseRedisUrl(flags.redis));
  if (!redis) log.warn('without --redis, Budgets show no spend and Ready does not wait for the gateways');

  const operator = new Operator({ kube, redis, namespace, tenancy: flags.tenancy ?? false, gatewayUrl, log });
  stopOnSignal(() => operator.stop());
}
