import { toNanoUsd, toUsd } from '../../../crds/money.ts';
import type { Settings } from '../../config/settings.ts';
import type { Attempt } from '../../request/attempt.ts';
import type { LogEntry } from '../log-shapes.ts';
import { family, Histogram, labelText, type Sample } from './exposition.ts';
import { NO_TARGET, OTHER, Series, Table } from './series.ts';

const SECONDS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 40, 80, 160, 320, 640];
const SHORT_SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1];
const BYTES = [1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8];

interface Transfer {
  method: string;
  receivedBytes: number;
  sentBytes: number;
  startedMs: number;
}

const newTotals = (labels: string) => ({
  labels,
  upstream: 0,
  success: 0,
  inputTokens: 0,
  outputTokens: 0,
  nanoUsd: 0,
  cacheHits: 0,
  rotations: 0,
  /** By the text of the two further labels. */
  errors: new Map<string, number>(),
});
type Totals = ReturnType<typeof newTotals>;

const newTimings = (labels: string) => ({
  labels,
  upstream: new Histogram(SECONDS),
  firstToken: new Histogram(SECONDS),
  interToken: new Histogram(SHORT_SECONDS),
  overhead: new Histogram(SHORT_SECONDS),
  retries: new Histogram([0, 1, 2, 3, 5, 10]),
});

const newRoute = (labels: string) => ({
  labels,
  statuses: new Map<number, number>(),
  duration: new Histogram(SECONDS),
  received: new Histogram(BYTES),
  sent: new Histogram(BYTES),
});

const bump = <K>(counts: Map<K, number>, key: K) => counts.set(key, (counts.get(key) ?? 0) + 1);

/** What requests add up to. */
export class RequestMetrics {
  readonly #totals: Series<Totals>;
  readonly #timings = new Table(['provider', 'model', 'method'], newTimings);
  readonly #routes = new Table(['method', 'path'], newRoute);

  constructor(settings: Settings['metrics']) {
    this.#totals = new Series(settings, newTotals);
  }

  count(entry: LogEntry, attempts: readonly Attempt[], transfer: Transfer): void {
    const durationMs = performance.now() - transfer.startedMs;
    const route = this.#routes.of(transfer.method, entry.object || OTHER);
    bump(route.statuses, entry.status_code);
    route.duration.observe(durationMs / 1000);
    route.received.observe(transfer.receivedBytes);
    route.sent.observe(transfer.sentBytes);

    let totals: Totals | undefined;
    let [calls, waitedMs] = [0, 0];
    for (const [index, attempt] of attempts.entries()) {
      const { target, key, usage, cost, startedMs, endedMs = startedMs, firstContentMs } = attempt;
      const targetLabels = this.#totals.targetLabelsOf(attempt);
      totals = this.#totals.of(entry, targetLabels);
      totals.inputTokens += usage?.inputTokens ?? 0;
      totals.outputTokens += usage?.outputTokens ?? 0;
      totals.nanoUsd += cost?.totalNanoUsd ?? 0;
      if (attempt.latencyMs === undefined) continue;
      const next = attempts[index + 1];
      if (next?.target === target && next.key && next.key !== key) totals.rotations++;
      totals.upstream++;
      calls++;
      waitedMs += endedMs - startedMs;

      const timings = this.#timings.of(targetLabels.provider, targetLabels.model, entry.object);
      timings.upstream.observe((endedMs - startedMs) / 1000);
      if (firstContentMs !== undefined) {
        timings.firstToken.observe((firstContentMs - startedMs) / 1000);
        if (usage && usage.outputTokens > 1)
          timings.interToken.observe((endedMs - firstContentMs) / 1000 / (usage.outputTokens - 1));
      }
      if (next) continue;
      timings.retries.observe(calls - 1);
      timings.overhead.observe((durationMs - waitedMs) / 1000);
    }

    totals ??= this.#totals.of(entry, NO_TARGET);
    if (entry.cache) totals.cacheHits++;
    if (entry.status === 'success') totals.success++;
    else {
      const type = this.#totals.bounded(['error_type'], entry.error?.type ?? OTHER);
      bump(totals.errors, labelText({ status_code: entry.status_code, error_type: type }));
    }
  }

  /** For a batch or a video, which is charged apart from its request. */
  countCharge(entry: LogEntry): void {
    const model = this.#totals.bounded(['model', entry.provider], entry.model);
    const totals = this.#totals.of(entry, {
      provider: entry.provider,
      model,
      alias: '',
      key: entry.selected_key_id,
      fallbackIndex: 0,
    });
    totals.inputTokens += entry.token_usage.prompt_tokens;
    totals.outputTokens += entry.token_usage.completion_tokens;
    totals.nanoUsd += toNanoUsd(entry.cost ?? 0);
  }

  text(): string {
    const [totals, timings, routes] = [this.#totals.all, this.#timings.all, this.#routes.all];
    // The usual counters show their zeros, so that rate() sees the first step up.
    const counter = (name: string, help: string, value: (of: Totals) => number, always = true) =>
      family(
        'counter',
        name,
        help,
        totals.map((of): Sample => [of.labels, value(of)]).filter(([, count]) => always || count),
      );
    const histogram = <T extends { labels: string }>(
      list: T[],
      name: string,
      help: string,
      pick: (of: T) => Histogram,
    ) =>
      family(
        'histogram',
        name,
        help,
        list.map((of) => [of.labels, pick(of)]),
      );
    const statuses = routes.flatMap(({ labels, statuses }) =>
      [...statuses].map(([status, count]): Sample => [`${labels},status="${status}"`, count]),
    );
    const errors = totals.flatMap(({ labels, errors }) =>
      [...errors].map(([more, count]): Sample => [labels ? `${labels},${more}` : more, count]),
    );
    return [
      family('counter', 'http_requests_total', 'Requests to inference routes.', statuses),
      histogram(
        routes,
        'http_request_duration_seconds',
        'From arrival to the last byte.',
        (of) => of.duration,
      ),
      histogram(routes, 'http_request_size_bytes', 'Request bodies.', (of) => of.received),
      histogram(routes, 'http_response_size_bytes', 'Reply bodies.', (of) => of.sent),
      counter('weir_upstream_requests_total', 'Calls to providers, retries included.', (of) => of.upstream),
      counter('weir_success_requests_total', 'Requests that succeeded.', (of) => of.success),
      family('counter', 'weir_error_requests_total', 'Requests that failed or were refused.', errors),
      counter('weir_input_tokens_total', 'Input tokens, cached ones included.', (of) => of.inputTokens),
      counter('weir_output_tokens_total', 'Output tokens, reasoning included.', (of) => of.outputTokens),
      counter('weir_cost_total', 'Spend in USD.', (of) => toUsd(of.nanoUsd)),
      counter('weir_cache_hits_total', 'Requests answered from the cache.', (of) => of.cacheHits, false),
      counter(
        'weir_key_rotation_events_total',
        'Times that a request left this provider key for another.',
        (of) => of.rotations,
        false,
      ),
      histogram(
        timings,
        'weir_upstream_latency_seconds',
        'One attempt, to its last byte.',
        (of) => of.upstream,
      ),
      histogram(
        timings,
        'weir_stream_first_token_latency_seconds',
        'One attempt, to its first content.',
        (of) => of.firstToken,
      ),
      histogram(
        timings,
        'weir_stream_inter_token_latency_seconds',
        "A stream's mean time per output token.",
        (of) => of.interToken,
      ),
      histogram(
        timings,
        'weir_overhead_latency_seconds',
        "A request's time outside its attempts.",
        (of) => of.overhead,
      ),
      histogram(timings, 'weir_request_retries', "A request's calls after the first.", (of) => of.retries),
    ].join('');
  }
}
