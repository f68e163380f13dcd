import type { Attempt, Exchange } from '../exchange.ts';
import { requestType } from '../relay/extra-fields.ts';

/** One log line per request. It holds no prompt, reply or credential. */
export function record(exchange: Exchange): void {
  const { key, request, route, attempts, error } = exchange;
  const { log } = exchange.services;
  const status = error?.status ?? 200;
  const level = status >= 500 ? 'warn' : 'info';
  if (!log.isLevelEnabled(level)) return;

  const total = (amount: (attempt: Attempt) => number | undefined) =>
    attempts.reduce((sum, attempt) => sum + (amount(attempt) ?? 0), 0);
  const line = {
    requestId: exchange.id,
    inferenceId: exchange.inferenceId === exchange.id ? undefined : exchange.inferenceId,
    type: requestType(exchange),
    status,
    error: error?.type,
    // A provider's message may quote the prompt.
    cause: error?.details.upstream ? undefined : error?.message,
    virtualKey: key?.id,
    team: key?.entry.team,
    customer: key?.entry.customer,
    model: request?.model,
    rules: route?.plan.rules.length ? route.plan.rules.map((rule) => rule.name) : undefined,
    attempts: attempts.map(({ target, key, error, latencyMs }) => ({
      provider: target.provider.name,
      model: target.model.upstream,
      key: key?.name,
      status: error?.status ?? 200,
      latencyMs,
    })),
    inputTokens: total(({ usage }) => usage?.inputTokens),
    cachedTokens: total(({ usage }) => usage?.cacheReadTokens),
    outputTokens: total(({ usage }) => usage?.outputTokens),
    costNanoUsd: exchange.costNanoUsd,
    estimated: attempts.some(({ estimated }) => estimated) || undefined,
    unpriced: attempts.some(({ usage, cost }) => usage && !cost) || undefined,
    durationMs: exchange.elapsedMs,
  };
  log[level](line, 'request');
}
