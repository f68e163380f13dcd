import type { Exchange } from '../request/exchange.ts';
import type { LogEntry } from './log-shapes.ts';

/** One line per request on standard output. It holds no prompt, reply or credential. */
export function logLine(exchange: Exchange, entry: LogEntry): void {
  const { key, route, attempts, error } = exchange;
  const { log } = exchange.services;
  const level = entry.status_code >= 500 ? 'warn' : 'info';
  if (!log.isLevelEnabled(level)) return;
  const line = {
    requestId: exchange.id,
    inferenceId: exchange.inferenceId === exchange.id ? undefined : exchange.inferenceId,
    traceId: entry.trace_id,
    type: entry.object || undefined,
    status: entry.status_code,
    error: error?.type,
    // A provider's or a plugin's message may quote the prompt.
    cause: error?.details.upstream || error?.type === 'plugin_refused' ? undefined : error?.message,
    virtualKey: key?.id,
    team: key?.entry.team,
    customer: key?.entry.customer,
    user: entry.user,
    model: entry.requested_model,
    rules: route?.plan.rules.length ? route.plan.rules.map((rule) => rule.name) : undefined,
    attempts: attempts.map(({ target, key, error, latencyMs }) => ({
      provider: target.provider.name,
      model: target.model.upstream,
      key: key?.name,
      status: error?.status ?? 200,
      latencyMs,
    })),
    inputTokens: entry.token_usage.prompt_tokens,
    cachedTokens: entry.token_usage.cached_tokens,
    outputTokens: entry.token_usage.completion_tokens,
    costNanoUsd: exchange.costNanoUsd,
    estimated: entry.estimated,
    unpriced: attempts.some(({ usage, cost }) => usage && !cost) || undefined,
    durationMs: entry.latency,
  };
  log[level](line, 'request');
}
