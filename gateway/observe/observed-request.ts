import type { Exchange } from '../request/exchange.ts';
import { logEntry } from './build-entry.ts';
import { logLine } from './log-line.ts';

const ANNOUNCE_AFTER_MS = 3000;

/** Tells the metrics, the trace, the request log and standard output that a request has ended. */
export function record(exchange: Exchange): void {
  const { metrics, logSink } = exchange.services;
  const { attempts, content, incoming, receivedBytes, startedMs } = exchange;
  const entry = logEntry(exchange, true);
  metrics.count(entry, attempts, {
    method: exchange.parent ? 'internal' : (incoming.method ?? ''),
    receivedBytes,
    sentBytes: exchange.client.sentBytes,
    startedMs,
  });
  exchange.trace?.end(entry, attempts, exchange.request);
  const stored =
    content && (content.input || content.output) && exchange.key
      ? { input: content.input, output: content.output }
      : undefined;
  logSink.add(exchange.announced ? 'update' : 'create', entry, stored);
  exchange.announced = true;
  logLine(exchange, entry);
}

/** Gives a row to each request that has been open for a while. A quick one is written only once. */
export function announceSlow(oldestFirst: Iterable<Exchange>): void {
  for (const exchange of oldestFirst) {
    if (exchange.announced) continue;
    if (exchange.elapsedMs < ANNOUNCE_AFTER_MS) return;
    exchange.announced = true;
    exchange.services.logSink.add('create', logEntry(exchange, false));
  }
}
