import type { OutgoingHttpHeaders } from 'node:http';
import { resetTime } from '../../../crds/ledger-layout.ts';
import { decimalUsd } from '../../../crds/money.ts';
import { FOREVER, type Unit } from '../../../crds/schema/budget.ts';
import type { LimitEntry } from '../../../crds/snapshot.ts';
import type { Counter, CounterState, Reading } from '../../ledger/ledger.ts';
import { secretsOf } from '../../providers/upstream-error.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { replyCost, requestType, sendsCost } from './extra-fields.ts';

/** These describe the provider's connection, site or account, not the answer. */
const NOT_RELAYED =
  /^(connection|keep-alive|transfer-encoding|upgrade|trailer|proxy-.*|content-.*|etag|date|server|set-cookie|location|alt-svc|strict-transport-security|www-authenticate|access-control-.*|openai-(organization|project)|anthropic-organization-id|x-amzn-errortype|x-bifrost-.*|x-weir-.*)$/;

const LIMIT_HEADERS = Object.fromEntries(
  (['usd', 'requests', 'tokens', 'concurrent'] as const).map((unit) => [
    unit,
    ['limit', 'remaining', 'reset'].map((part) => `x-ratelimit-${part}-${unit}`),
  ]),
) as Record<Unit, [string, string, string]>;

export function replyHeaders(exchange: Exchange, attempt: Attempt | undefined): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = {};
  if (attempt) {
    const ownLimits = addRateLimits(headers, attempt.target.counters, attempt.reading);
    addUpstream(headers, attempt, ownLimits);
    addRouting(headers, attempt);
    const cost = replyCost(exchange, attempt);
    if (cost && sendsCost(exchange)) headers['x-bifrost-cost'] = decimalUsd(cost.totalNanoUsd);
  }
  for (const hooks of exchange.hooks) hooks.addHeaders?.(headers);
  headers['x-request-id'] = headers['x-bifrost-request-id'] = exchange.id;
  headers['inference-id'] = exchange.inferenceId;
  if (exchange.request) headers['x-bifrost-request-type'] = requestType(exchange);
  return headers;
}

/** For each unit, the limit with the least left. False if there is none. */
export function addRateLimits(
  headers: OutgoingHttpHeaders,
  counters: readonly Counter[],
  reading: Reading | undefined,
): boolean {
  if (!reading) return false;
  const tightest = new Map<Unit, { limit: LimitEntry; remaining: number; endsMs: number }>();
  for (let index = 0; index < counters.length; index++) {
    const { budget, limit } = counters[index] as Counter;
    const { used, held, endsMs } = reading.states[index] as CounterState;
    const remaining = Math.max(0, limit.max - (limit.unit === 'concurrent' ? held : used));
    if (
      budget.enforcement !== 'observe' &&
      remaining < (tightest.get(limit.unit)?.remaining ?? Number.POSITIVE_INFINITY)
    )
      tightest.set(limit.unit, { limit, remaining, endsMs });
  }
  for (const { limit, remaining, endsMs } of tightest.values()) {
    const names = LIMIT_HEADERS[limit.unit];
    const format = limit.unit === 'usd' ? decimalUsd : String;
    headers[names[0]] = format(limit.max);
    headers[names[1]] = format(remaining);
    const resetsAtMs = resetTime(limit.window, endsMs, reading.nowMs) ?? reading.nowMs;
    if (limit.window && limit.window.per !== FOREVER)
      headers[names[2]] = `${Math.ceil((resetsAtMs - reading.nowMs) / 1000)}s`;
  }
  return tightest.size > 0;
}

/** The provider's limits are about a key that others share. Beside our own they would mislead. */
function addUpstream(headers: OutgoingHttpHeaders, attempt: Attempt, ownLimits: boolean): void {
  const secrets = secretsOf(attempt);
  for (const [name, value] of Object.entries(attempt.upstreamHeaders ?? {})) {
    if (NOT_RELAYED.test(name) || (ownLimits && name.includes('-ratelimit-'))) continue;
    const text = String(value);
    if (secrets.some((secret) => text.includes(secret)) || /[^\t -~]/.test(text)) continue;
    headers[name === 'x-request-id' ? 'x-upstream-request-id' : name] = value;
  }
}

function addRouting(
  headers: OutgoingHttpHeaders,
  { target, key, latencyMs, outputCap, notes }: Attempt,
): void {
  const { provider, model, fallbackIndex } = target;
  headers['x-bifrost-provider'] = headers['x-bifrost-routing-info-provider'] = provider.name;
  headers['x-bifrost-original-model'] = headers['x-bifrost-routing-info-model'] = model.name;
  headers['x-bifrost-resolved-model'] = model.upstream;
  headers['x-bifrost-routing-info-is-fallback'] = String(fallbackIndex > 0);
  if (key) headers['x-bifrost-routing-info-key'] = key.name;
  if (fallbackIndex > 0) headers['x-bifrost-fallback-index'] = fallbackIndex;
  if (latencyMs !== undefined) headers['x-bifrost-upstream-latency-ms'] = latencyMs;
  if (outputCap !== undefined) headers['x-weir-output-cap'] = outputCap;
  if (notes?.dropped.size) headers['x-weir-dropped-params'] = [...notes.dropped].join(',');
  if (notes?.changed.size) headers['x-weir-changed-params'] = [...notes.changed].join(',');
}
