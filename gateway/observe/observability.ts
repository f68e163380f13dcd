import type { Logger } from 'pino';
import type { RedisClient } from '../../clients/redis.ts';
import type { Settings } from '../config/settings.ts';
import { LogSink } from './log-sink.ts';
import { RequestMetrics } from './metrics/request-metrics.ts';
import { LiveFeed } from './request-log/live-feed.ts';
import { RequestLog } from './request-log/request-log.ts';
import { sqliteDatabase } from './request-log/sqlite.ts';
import { startTracing, type Tracing } from './tracing/tracing.ts';

/** All that reads log entries. */
export interface Observability {
  logSink: LogSink;
  metrics: RequestMetrics;
  /** Absent unless an exporter is set. */
  tracing: Tracing | undefined;
}

interface Options {
  settings: Settings;
  redis: RedisClient | undefined;
  postgres: string | undefined;
  dataDir: string;
  version: string;
  log: Logger;
}

export async function openObservability(options: Options): Promise<Observability> {
  return {
    logSink: new LogSink(await openRequestLog(options), new LiveFeed(options.redis)),
    metrics: new RequestMetrics(options.settings.metrics),
    tracing: await startTracing(options.version, options.log),
  };
}

async function openRequestLog({
  settings,
  postgres,
  dataDir,
  log,
}: Options): Promise<RequestLog | undefined> {
  if (!settings.requestLog.enabled) return undefined;
  const database =
    postgres === undefined
      ? sqliteDatabase(dataDir)
      : (await import('./request-log/postgres.ts')).postgresDatabase(postgres);
  return new RequestLog(database, settings.requestLog, log);
}
