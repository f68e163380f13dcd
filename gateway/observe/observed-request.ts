import { traceHeadersOf } from '../base/trace-headers.ts';
import type { Attempt } from '../request/attempt.ts';
import type { Exchange } from '../request/exchange.ts';
import type { RequestObserver } from '../request/hooks.ts';
import { buildEntry } from './build-entry.ts';
import { logLine } from './log-line.ts';
import { contentFor, type LoggedContent } from './logged-content.ts';
import type { Observability } from './observability.ts';
import type { RequestTrace } from './tracing/request-trace.ts';

const ANNOUNCE_AFTER_MS = 3000;

export const traceOf = ({ observer }: Exchange): RequestTrace | undefined =>
  observer instanceof ObservedRequest ? observer.trace : undefined;

/** Makes a request's log entry, and hands it to the metrics, the trace, the request log and standard output. */
export class ObservedRequest implements RequestObserver {
  readonly trace: RequestTrace | undefined;
  readonly #observability: Observability;
  readonly #exchange: Exchange;
  /** Set if the request log is to hold its prompt and reply. */
  readonly #content: LoggedContent | undefined;
  /** It has a row already. */
  #announced = false;

  constructor(observability: Observability, exchange: Exchange) {
    const { parent, incoming, startedMs, services, context, protocol } = exchange;
    this.#observability = observability;
    this.#exchange = exchange;
    this.trace = parent
      ? traceOf(parent)?.inner(startedMs)
      : observability.tracing?.start(incoming, startedMs);
    this.#content = parent ? undefined : contentFor(services.settings.requestLog, context.headers, protocol);
    exchange.client.tap = this.#content;
  }

  onBody(body: Buffer): void {
    this.#content?.request(body);
  }

  startAttempt(attempt: Attempt): Record<string, string> | undefined {
    return this.trace?.startAttempt(attempt) ?? traceHeadersOf(this.#exchange.context.headers);
  }

  /** A request that has been open for a while gets a row that says "processing". A quick one is written only once. */
  stillOpen(): boolean {
    if (this.#announced) return true;
    if (this.#exchange.elapsedMs < ANNOUNCE_AFTER_MS) return false;
    this.#announced = true;
    this.#observability.logSink.add('create', this.#entry(false));
    return true;
  }

  end(): void {
    const [exchange, content] = [this.#exchange, this.#content];
    const { metrics, logSink } = this.#observability;
    const { attempts, incoming, receivedBytes, startedMs } = exchange;
    const entry = this.#entry(true);
    metrics.count(entry, attempts, {
      method: exchange.parent ? 'internal' : (incoming.method ?? ''),
      receivedBytes,
      sentBytes: exchange.client.sentBytes,
      startedMs,
    });
    this.trace?.end(entry, attempts, exchange.request);
    const stored =
      content && (content.input || content.output) && exchange.key
        ? { input: content.input, output: content.output }
        : undefined;
    logSink.add(this.#announced ? 'update' : 'create', entry, stored);
    this.#announced = true;
    logLine(exchange, entry);
  }

  #entry(ended: boolean) {
    return buildEntry(this.#exchange, {
      ended,
      traceId: this.trace?.id,
      logsContent: this.#content !== undefined,
    });
  }
}
