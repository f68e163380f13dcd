import type { Logger } from 'pino';
import type { Settings } from '../config/settings.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { LogSink } from '../observe/log-sink.ts';
import type { RequestMetrics } from '../observe/metrics/request-metrics.ts';
import type { Logins } from '../providers/login/logins.ts';
import type { Transport } from '../providers/transport.ts';
import type { RecordStore } from '../stores/record-store.ts';
import type { StoredObjects } from '../stores/stored-objects.ts';

/** What requests and background work both use. */
export interface BaseServices {
  settings: Settings;
  ledger: Ledger;
  http: Transport;
  logins: Logins;
  records: RecordStore;
  storedObjects: StoredObjects;
  logSink: LogSink;
  metrics: RequestMetrics;
  log: Logger;
  now(): number;
  random(): number;
}
