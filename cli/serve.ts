import type { Logger } from 'pino';
import { Heartbeats } from '../clients/heartbeats.ts';
import { KubeClient } from '../clients/kube.ts';
import { connectRedis, parseRedisUrl, type RedisClient } from '../clients/redis.ts';
import type { AdminLogin } from '../gateway/admin/admin-guard.ts';
import { clusterSource } from '../gateway/config/cluster-source.ts';
import { fileSource } from '../gateway/config/file-source.ts';
import { readSettings, type Settings } from '../gateway/config/settings.ts';
import type { ConfigSource } from '../gateway/config/source.ts';
import { memoryCacheStore, redisCacheStore } from '../gateway/features/cache/cache-store.ts';
import { ResponseCache } from '../gateway/features/cache/response-cache.ts';
import { loadPlugins } from '../gateway/features/plugins/load-plugins.ts';
import { startGateway } from '../gateway/gateway.ts';
import { EmbeddedStore } from '../gateway/ledger/embedded-store.ts';
import { RedisStore } from '../gateway/ledger/redis-store.ts';
import { openSpendFile } from '../gateway/ledger/spend-file.ts';
import { LogSink } from '../gateway/observe/log-sink.ts';
import { LiveFeed } from '../gateway/observe/request-log/live-feed.ts';
import { RequestLog } from '../gateway/observe/request-log/request-log.ts';
import { sqliteDatabase } from '../gateway/observe/request-log/sqlite.ts';
import { embeddedRecords } from '../gateway/stores/embedded-records.ts';
import { embeddedOwnerStore, redisOwnerStore } from '../gateway/stores/owner-store.ts';
import { redisRecords } from '../gateway/stores/redis-records.ts';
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
  const { host, port, adminPort } = flags;
  const settings = readSettings(flags.settings);
  const adminLogin = readAdminLogin(process.env);
  const log = createLog(settings.logging.level);
  const plugins = await loadPlugins(settings.plugins);
  // A plugin's stray promise must not end everybody's streams.
  if (plugins.length > 0)
    process.on('unhandledRejection', (error) =>
      log.error({ stack: (error as Error | undefined)?.stack }, 'a promise failed unheard'),
    );
  const redis = flags.redis === undefined ? undefined : connectRedis(parseRedisUrl(flags.redis));
  const source = await chooseSource(flags, redis, log);
  const store = redis ? new RedisStore(redis) : new EmbeddedStore(openSpendFile(flags.dataDir));

  const owners = redis ? redisOwnerStore(redis) : embeddedOwnerStore(flags.dataDir);
  const gateway = await startGateway({
    source,
    store,
    owners,
    records: redis ? redisRecords(redis) : embeddedRecords(flags.dataDir),
    logSink: new LogSink(await openRequestLog(flags, settings, log), new LiveFeed(redis)),
    cache: settings.cache.enabled
      ? new ResponseCache(redis ? redisCacheStore(redis) : memoryCacheStore(), settings, log)
      : undefined,
    plugins,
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

async function openRequestLog(
  { postgres, dataDir }: ServeFlags,
  { requestLog }: Settings,
  log: Logger,
): Promise<RequestLog | undefined> {
  if (!requestLog.enabled) return undefined;
  const database =
    postgres === undefined
      ? sqliteDatabase(dataDir)
      : (await import('../gateway/observe/request-log/postgres.ts')).postgresDatabase(postgres);
  return new RequestLog(database, requestLog, log);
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
