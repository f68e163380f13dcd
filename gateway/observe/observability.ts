import type { Logger } from 'pino';
import type { RedisClient } from '../../clients/redis.ts';
import type { Settings } from '../config/settings.ts';
import { LogSink } from './log-sink.ts';
import { RequestMetrics } from './metrics/request-metrics.ts';
import type { Database } from './request-log/database.ts';
import { LiveFeed } from './request-log/live-feed.ts';
import { RequestLog } from './request-log/request-log.ts';
import { sqliteDatabase } from './request-log/sqlite.ts';
import { startTracing, type Tracing } from './tracing/tracing.ts';

/** All that reads log entries. */
export interface Observability {
  logSink: LogSink;
  /** Of the request log and the daily totals. Absent if both are off. */
  database: Database | undefined;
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
  const { requestLog } = options.settings;
  const database = await openDatabase(options);
  const rows = database && requestLog.enabled ? new RequestLog(database, requestLog, options.log) : undefined;
  return {
    database,
    logSink: new LogSink(rows, new LiveFeed(options.redis)),
    metrics: new RequestMetrics(options.settings.metrics),
    tracing: await startTracing(options.version, options.log),
  };
}

async function openDatabase({ settings, postgres, dataDir }: Options): Promise<Database | undefined> {
  if (!settings.requestLog.enabled && !settings.totals.enabled) return undefined;
  return postgres === undefined
    ? sqliteDatabase(dataDir)
    : (await import('./request-log/postgres.ts')).postgresDatabase(postgres);
}
