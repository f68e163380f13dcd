import type { Logger } from 'pino';
import { Heartbeats } from '../clients/heartbeats.ts';
import { KubeClient } from '../clients/kube.ts';
import { connectRedis, parseRedisUrl, type RedisClient } from '../clients/redis.ts';
import type { AdminLogin } from '../gateway/admin/admin-guard.ts';
import { catalogSource } from '../gateway/config/catalog-source.ts';
import { clusterSource } from '../gateway/config/cluster-source.ts';
import { fileSource } from '../gateway/config/file-source.ts';
import { readSettings } from '../gateway/config/settings.ts';
import type { ConfigSource } from '../gateway/config/source.ts';
import { startGateway } from '../gateway/gateway.ts';
import { QUICKSTART, VERSION } from './package-files.ts';
import { createLog, stopOnSignal } from './process.ts';

export interface ServeFlags {
  file?: string[];
  kubernetes?: boolean;
  settings?: string;
  host: string;
  port: number;
  adminPort?: number;
  redis?: string;
  postgres?: string;
  dataDir: string;
  namespace?: string;
}

/** In a cluster, long enough for a Service's endpoints to drop the pod. */
const DRAIN_DELAY_MS = { kubernetes: 5000, files: 1000 };

/** Resolves with the gateway's URL once it listens. */
export async function serve(flags: ServeFlags): Promise<string> {
  const { host, port, adminPort, postgres, dataDir } = flags;
  const settings = readSettings(flags.settings);
  const adminLogin = readAdminLogin(process.env);
  const log = createLog(settings.logging.level);
  const redis = flags.redis === undefined ? undefined : connectRedis(parseRedisUrl(flags.redis));
  const chosen = await chooseSource(flags, redis, log);
  // In a cluster the operator fetches the catalog, so that every gateway has the same copy.
  const source = flags.kubernetes ? chosen : await catalogSource(chosen, settings.catalog, dataDir, log);
  const gateway = await startGateway({
    source,
    redis,
    postgres,
    dataDir,
    version: VERSION,
    settings,
    host,
    port,
    adminPort,
    adminLogin,
    log,
  });
  const delayMs = settings.shutdown.delay ?? DRAIN_DELAY_MS[flags.kubernetes ? 'kubernetes' : 'files'];
  stopOnSignal((signal, hurry) => gateway.drain(signal === 'SIGINT' ? 0 : delayMs, hurry));
  return gateway.url;
}

async function chooseSource(
  flags: ServeFlags,
  redis: RedisClient | undefined,
  log: Logger,
): Promise<ConfigSource> {
  if (flags.kubernetes) {
    if (!redis)
      log.warn('without --redis this gateway keeps limits of its own, which other replicas do not share');
    const kube = await KubeClient.connect();
    const namespace = flags.namespace ?? kube.namespace ?? 'default';
    return clusterSource({ kube, namespace, heartbeats: redis && new Heartbeats(redis, namespace), log });
  }
  if (flags.file?.includes('-'))
    throw new Error('serve reloads its files, so it cannot read standard input. Name a file.');
  if (!flags.file)
    log.warn({ file: QUICKSTART }, 'neither -f nor --kubernetes was given; serving the mock example');
  return fileSource({
    paths: flags.file ?? [QUICKSTART],
    namespace: flags.namespace,
    env: process.env,
    dataDir: flags.dataDir,
    log,
  });
}

function readAdminLogin({
  WEIR_ADMIN_USERNAME: username,
  WEIR_ADMIN_PASSWORD: password,
}: NodeJS.ProcessEnv): AdminLogin | undefined {
  if (username && password) return { username, password };
  if (username || password)
    throw new Error('Set both WEIR_ADMIN_USERNAME and WEIR_ADMIN_PASSWORD, or neither.');
  return undefined;
}
