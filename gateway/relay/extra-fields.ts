import { toUsd } from '../../crds/money.ts';
import type { Attempt, Exchange } from '../exchange.ts';
import { header } from '../headers.ts';
import { unlessEmpty } from '../protocols/json-text.ts';
import type { Usage } from '../protocols/usage.ts';
import type { Cost } from '../providers/price.ts';
import { priceUsage } from '../settle/settle.ts';

/** `extra_fields`, under Bifrost's names, as JSON. */

export const requestType = ({ request, ownType }: Exchange): string | undefined =>
  request?.stream ? `${request.type}_stream` : (request?.type ?? ownType);

export function sendsCost({ incoming, services }: Exchange): boolean {
  const asked = header(incoming.headers, 'x-bf-send-back-cost');
  return asked === undefined ? services.settings.requests.sendBackCost : asked === 'true';
}

/** After tools that the gateway ran, that of every round. */
export function replyCost(
  { toolCalls, attempts, costNanoUsd }: Exchange,
  attempt: Attempt | undefined,
): Cost | undefined {
  if (!toolCalls) return attempt?.cost;
  return {
    totalNanoUsd: costNanoUsd,
    inputNanoUsd: attempts.reduce((sum, { cost }) => sum + (cost?.inputNanoUsd ?? 0), 0),
  };
}

export function replyFields(exchange: Exchange, attempt: Attempt | undefined): string {
  return JSON.stringify({
    ...routingFields(exchange, attempt),
    latency: exchange.elapsedMs,
    cost: costFields(exchange, replyCost(exchange, attempt)),
    executed_tools: exchange.ownType ? undefined : exchange.toolCalls?.map(({ name }) => name),
    usage_estimated: attempt?.estimated || undefined,
  });
}

/** The part that is the same for every event is serialised once. */
export function streamFields(exchange: Exchange, attempt: Attempt): (usage?: Usage) => string {
  const fixed = JSON.stringify(routingFields(exchange, attempt)).slice(0, -1);
  let index = 0;
  let previousMs = 0;
  return (usage) => {
    const elapsedMs = exchange.elapsedMs;
    const latency = usage ? elapsedMs : elapsedMs - previousMs;
    const cost = usage && costFields(exchange, priceUsage(exchange, attempt, usage));
    previousMs = elapsedMs;
    return `${fixed},"chunk_index":${index++},"latency":${latency}${cost ? `,"cost":${JSON.stringify(cost)}` : ''}}`;
  };
}

function routingFields(exchange: Exchange, attempt: Attempt | undefined) {
  const { request, route } = exchange;
  if (!attempt || !route)
    return { request_type: requestType(exchange), original_model_requested: request?.model };
  const { provider, model, fallbackIndex } = attempt.target;
  const primary = fallbackIndex > 0 ? route.primary : undefined;
  return {
    request_type: requestType(exchange),
    provider: provider.name,
    original_model_requested: model.name,
    resolved_model_used: model.upstream,
    routing_info: {
      provider: provider.name,
      model: model.name,
      key: attempt.key?.name,
      is_fallback: fallbackIndex > 0,
      primary_provider: primary?.provider,
      primary_model: primary?.model,
      requested_provider: route.plan.requested.provider,
      requested_model: route.plan.requested.model,
      resolved_key_alias: model.upstream === model.name ? undefined : { model_id: model.upstream },
    },
    converted_request_type: attempt.notes?.convertedTo,
    dropped_compat_plugin_params: unlessEmpty([...(attempt.notes?.dropped ?? [])]),
    changed_params: unlessEmpty([...(attempt.notes?.changed ?? [])]),
    cache_debug: exchange.cacheDebug,
    applied_output_cap: attempt.outputCap,
    unpriced: (attempt.price && !attempt.price(request?.serviceTier)) || undefined,
  };
}

function costFields(exchange: Exchange, cost: Cost | undefined) {
  if (!cost?.totalNanoUsd || !sendsCost(exchange)) return undefined;
  return {
    input_cost: toUsd(cost.inputNanoUsd),
    output_cost: toUsd(cost.totalNanoUsd - cost.inputNanoUsd),
    total_cost: toUsd(cost.totalNanoUsd),
  };
}
