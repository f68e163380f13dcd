import type { IncomingHttpHeaders } from 'node:http';
import { toUsd } from '../../crds/money.ts';
import { qualifiedName } from '../../crds/resource.ts';
import { headerText } from '../base/headers.ts';
import { traceIdOf } from '../base/trace-headers.ts';
import type { Exchange } from '../request/exchange.ts';
import { requestType } from '../request/relay/extra-fields.ts';
import { REPLICA, timestampOf } from './entry-fields.ts';
import type { LogEntry, LoggedAttempt } from './log-shapes.ts';

const METADATA_HEADER = /^x-bf-(?:lh|dim)-(.{1,64})$/;
const MAX_METADATA = { entries: 20, characters: 256 };
const MAX_MESSAGE_CHARACTERS = 1000;

function metadataOf(headers: IncomingHttpHeaders): Record<string, string> | undefined {
  let entries: [string, string][] | undefined;
  for (const name in headers) {
    const key = name.startsWith('x-bf-') && METADATA_HEADER.exec(name)?.[1];
    if (!key) continue;
    entries ??= [];
    entries.push([key, headerText(String(headers[name]).slice(0, MAX_METADATA.characters))]);
  }
  return entries && Object.fromEntries(entries.slice(0, MAX_METADATA.entries));
}

interface EntryOptions {
  ended: boolean;
  traceId: string | undefined;
  logsContent: boolean;
}

/** The request as it stands. Its provider and model are those of its last attempt, and its totals are of all. */
export function buildEntry(exchange: Exchange, { ended, traceId, logsContent }: EntryOptions): LogEntry {
  const { key, request, route, attempts, error, startedMs } = exchange;
  const nowMs = performance.now();
  const usage = { prompt_tokens: 0, completion_tokens: 0, total_tokens: 0, cached_tokens: 0 };
  const trail: LoggedAttempt[] = [];
  let [unpriced, estimated] = [false, false];
  for (const attempt of attempts) {
    const { target, usage: used, cost } = attempt;
    usage.prompt_tokens += used?.inputTokens ?? 0;
    usage.completion_tokens += used?.outputTokens ?? 0;
    usage.cached_tokens += used?.cacheReadTokens ?? 0;
    unpriced ||= used !== undefined && !cost;
    estimated ||= attempt.estimated === true;
    trail.push({
      provider: target.provider.name,
      model: target.model.upstream,
      key: attempt.key?.name,
      fallback_index: target.fallbackIndex,
      status_code: attempt.error?.status ?? (attempt.endedMs === undefined ? 0 : 200),
      error_type: attempt.error?.type,
      started: Math.round(attempt.startedMs - startedMs),
      duration: Math.round((attempt.endedMs ?? nowMs) - attempt.startedMs),
      cost: cost && toUsd(cost.totalNanoUsd),
    });
  }
  usage.total_tokens = usage.prompt_tokens + usage.completion_tokens;

  const last = attempts.at(-1);
  const rules = route?.plan.rules.length
    ? route.plan.rules.map((rule) => ({ id: qualifiedName(rule), when: rule.when }))
    : undefined;
  const statusCode = ended ? exchange.status : 0;
  const costNanoUsd = exchange.costNanoUsd;
  // A provider's message may quote the prompt.
  const message =
    error?.details.upstream && !logsContent ? undefined : error?.message.slice(0, MAX_MESSAGE_CHARACTERS);
  const entry: LogEntry = {
    id: exchange.inferenceId,
    request_id: exchange.id,
    parent_request_id: exchange.parent?.inferenceId,
    trace_id: traceId ?? traceIdOf(exchange.context.headers),
    timestamp: timestampOf(exchange.inferenceId),
    object: requestType(exchange) ?? '',
    status: ended ? (statusCode < 400 ? 'success' : 'error') : 'processing',
    status_code: statusCode,
    error: error && { type: error.type, message },
    virtual_key_id: key?.id ?? '',
    team_id: key?.entry.team ?? '',
    customer_id: key?.entry.customer ?? '',
    user: exchange.user,
    provider: last?.target.provider.name ?? '',
    model: last?.target.model.upstream ?? '',
    requested_model: request?.model,
    selected_key_id: last?.key?.name ?? '',
    routing_rule_id: rules?.at(-1)?.id ?? '',
    rules,
    routing_engine_used: rules
      ? 'routing-rule'
      : route
        ? route.plan.requested.provider
          ? 'direct'
          : 'governance'
        : '',
    attempt_trail: trail,
    latency: Math.round(nowMs - startedMs),
    time_to_first_token: last?.firstContentMs && Math.round(last.firstContentMs - startedMs),
    token_usage: usage,
    cost: unpriced && costNanoUsd === 0 ? null : toUsd(costNanoUsd),
    estimated: estimated || undefined,
    metadata: metadataOf(exchange.context.headers),
    replica: REPLICA,
  };
  for (const hooks of exchange.hooks) Object.assign(entry, hooks.logFields?.());
  return entry;
}
