import { toNanoUsd, toUsd } from '../../crds/money.ts';
import type { LogEntry } from '../admin/api-shapes.ts';
import type { Attempt } from '../attempt.ts';
import type { Settings } from '../config/settings.ts';
import { family, Histogram, type Labels, labelText, type Sample } from './exposition.ts';

const OTHER = 'other';
/** Of each label that clients can choose. */
const MAX_VALUES = 100;
const SECONDS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 40, 80, 160, 320, 640];
const SHORT_SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1];
const BYTES = [1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8];

interface Transfer {
  method: string;
  receivedBytes: number;
  sentBytes: number;
  startedMs: number;
}

/** Where one attempt went, with the values that clients choose already bounded. */
interface Place {
  provider: string;
  model: string;
  alias: string;
  key: string;
  fallbackIndex: number;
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

/** What requests add up to. However many keys, models or paths clients bring, the series are bounded. */
export class RequestMetrics {
  readonly #settings: Settings['metrics'];
  readonly #totals = new Map<string, Totals>();
  readonly #timings = new Map<string, ReturnType<typeof newTimings>>();
  readonly #routes = new Map<string, ReturnType<typeof newRoute>>();
  readonly #admitted = new Map<string, Set<string>>();
  readonly #pluginFailures = new Map<string, number>();

  constructor(settings: Settings['metrics'], plugins: readonly { name: string }[]) {
    this.#settings = settings;
    for (const { name } of plugins) this.#pluginFailures.set(name, 0);
  }

  count(entry: LogEntry, attempts: readonly Attempt[], transfer: Transfer): void {
    const durationMs = performance.now() - transfer.startedMs;
    const route = obtain(this.#routes, `${transfer.method} ${entry.object}`, () =>
      newRoute(labelText({ method: transfer.method, path: entry.object || OTHER })),
    );
    bump(route.statuses, entry.status_code);
    route.duration.observe(durationMs / 1000);
    route.received.observe(transfer.receivedBytes);
    route.sent.observe(transfer.sentBytes);

    let totals: Totals | undefined;
    let [calls, waitedMs] = [0, 0];
    for (const [index, attempt] of attempts.entries()) {
      const { target, key, usage, cost, startedMs, endedMs = startedMs, firstContentMs } = attempt;
      const place = this.#placeOf(attempt);
      totals = this.#totalsOf(entry, place);
      totals.inputTokens += usage?.inputTokens ?? 0;
      totals.outputTokens += usage?.outputTokens ?? 0;
      totals.nanoUsd += cost?.totalNanoUsd ?? 0;
      if (attempt.latencyMs === undefined) continue;
      const next = attempts[index + 1];
      if (next?.target === target && next.key && next.key !== key) totals.rotations++;
      totals.upstream++;
      calls++;
      waitedMs += endedMs - startedMs;

      const timings = obtain(this.#timings, `${place.provider} ${place.model} ${entry.object}`, () =>
        newTimings(labelText({ provider: place.provider, model: place.model, method: entry.object })),
      );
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

    totals ??= this.#totalsOf(entry, undefined);
    if (entry.cache) totals.cacheHits++;
    if (entry.status === 'success') totals.success++;
    else {
      const type = this.#bounded('error_type', entry.error?.type ?? OTHER, true);
      bump(totals.errors, labelText({ status_code: entry.status_code, error_type: type }));
    }
  }

  /** For a batch or a video, which is charged apart from its request. */
  countCharge(entry: LogEntry): void {
    const model = this.#bounded(`model ${entry.provider}`, entry.model, true);
    const totals = this.#totalsOf(entry, {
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

  pluginFailed(name: string): void {
    bump(this.#pluginFailures, name);
  }

  text(): string {
    const [totals, timings, routes] = [
      [...this.#totals.values()],
      [...this.#timings.values()],
      [...this.#routes.values()],
    ];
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
      family(
        'counter',
        'weir_plugin_failures_total',
        'Hooks that threw, hung or returned nonsense.',
        [...this.#pluginFailures].map(([plugin, count]) => [labelText({ plugin }), count]),
      ),
    ].join('');
  }

  /** A model earns a label by being declared, or by having been served. Junk names share one. */
  #placeOf({ target: { provider, model, fallbackIndex }, key, usage }: Attempt): Place {
    const label = model.declared
      ? model.upstream
      : this.#bounded(`model ${provider.name}`, model.upstream, usage !== undefined);
    const alias =
      model.declared && model.name.toLowerCase() !== model.upstream.toLowerCase()
        ? model.name.toLowerCase()
        : '';
    return { provider: provider.name, model: label, alias, key: key?.name ?? '', fallbackIndex };
  }

  #bounded(label: string, value: string, earned: boolean): string {
    const values = obtain(this.#admitted, label, () => new Set<string>());
    if (earned && values.size < MAX_VALUES) values.add(value);
    return values.has(value) || value === '' ? value : OTHER;
  }

  #totalsOf(entry: LogEntry, place: Place | undefined): Totals {
    const {
      object,
      virtual_key_id: keyId,
      team_id: team,
      customer_id: customer,
      routing_rule_id: ruleId,
      metadata,
    } = entry;
    const dimensions: Labels = {};
    let id = `${object} ${keyId} ${team} ${customer} ${ruleId} ${entry.routing_engine_used}`;
    if (place) id += ` ${place.provider} ${place.model} ${place.alias} ${place.key} ${place.fallbackIndex}`;
    for (const name of this.#settings.dimensions) {
      const value =
        keyId && metadata && Object.hasOwn(metadata, name)
          ? this.#bounded(`dimension ${name}`, metadata[name] ?? '', true)
          : '';
      dimensions[`dim_${name.replaceAll('-', '_')}`] = value;
      id += `\n${value}`;
    }
    const known = this.#totals.get(id);
    if (known) return known;

    const where = { provider: place?.provider ?? '', model: place?.model ?? '', method: object };
    const named = (label: string, id: string) => ({
      [`${label}_id`]: id,
      [`${label}_name`]: id.slice(id.indexOf('/') + 1),
    });
    // Past the limit, totals stay right by provider, model and team.
    if (this.#totals.size >= this.#settings.maxSeries) {
      const roomForTeams = this.#totals.size < this.#settings.maxSeries * 2;
      const labels = labelText({ ...where, ...named('virtual_key', OTHER), ...named('team', team) });
      if (roomForTeams || this.#totals.has(labels))
        return obtain(this.#totals, labels, () => newTotals(labels));
      const fewer = labelText({ ...where, ...named('virtual_key', OTHER), ...named('team', OTHER) });
      return obtain(this.#totals, fewer, () => newTotals(fewer));
    }
    const labels = labelText({
      ...where,
      alias: place?.alias ?? '',
      fallback_index: place?.fallbackIndex ?? '',
      routing_engine_used: entry.routing_engine_used,
      ...named('virtual_key', keyId),
      ...named('selected_key', place?.key ?? ''),
      ...named('routing_rule', ruleId),
      ...named('team', team),
      ...named('customer', customer),
      ...dimensions,
    });
    return obtain(this.#totals, id, () => newTotals(labels));
  }
}

function obtain<V>(map: Map<string, V>, key: string, create: () => V): V {
  let value = map.get(key);
  if (value === undefined) {
    value = create();
    map.set(key, value);
  }
  return value;
}
