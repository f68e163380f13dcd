import { decimalUsd } from '../../../crds/money.ts';
import { header } from '../../base/headers.ts';
import type { Usage } from '../../protocols/usage.ts';
import type { Cost } from '../../providers/price.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { priceUsage } from '../settle/settle.ts';

/** `extra_fields`, under Bifrost's names, as JSON. */

export const requestType = ({ request, localType }: Exchange): string | undefined =>
  request?.stream ? `${request.type}_stream` : (request?.type ?? localType);

export function sendsCost({ incoming, services }: Exchange): boolean {
  const asked = header(incoming.headers, 'x-bf-send-back-cost');
  return asked === undefined ? services.settings.requests.sendBackCost : asked === 'true';
}

export function replyCost({ hooks }: Exchange, attempt: Attempt | undefined): Cost | undefined {
  let cost: Cost | undefined;
  for (const feature of hooks) cost ??= feature.replyCost?.();
  return cost ?? attempt?.cost;
}

export function replyFields(exchange: Exchange, attempt: Attempt | undefined): string {
  const estimated = attempt?.estimated ? ',"usage_estimated":true' : '';
  return `${fixedFields(exchange, attempt)}"latency":${exchange.elapsedMs}${costFields(exchange, replyCost(exchange, attempt))}${estimated}}`;
}

/** The part that is the same for every event is serialised once. */
export function streamFields(exchange: Exchange, attempt: Attempt): (usage?: Usage) => string {
  const fixed = `${fixedFields(exchange, attempt)}"chunk_index":`;
  let index = 0;
  let previousMs = 0;
  return (usage) => {
    const elapsedMs = exchange.elapsedMs;
    const latency = usage ? elapsedMs : elapsedMs - previousMs;
    previousMs = elapsedMs;
    return `${fixed}${index++},"latency":${latency}${usage ? costFields(exchange, priceUsage(attempt, usage)) : ''}}`;
  };
}

const listed = (items: Set<string> | undefined) => (items?.size ? [...items] : undefined);

/** An object that is still open, and ends in a comma if it has members. */
function fixedFields(exchange: Exchange, attempt: Attempt | undefined): string {
  const fields = routingFields(exchange, attempt);
  for (const hooks of exchange.hooks) Object.assign(fields, hooks.replyFields?.(attempt));
  const json = JSON.stringify(fields);
  return json === '{}' ? '{' : `${json.slice(0, -1)},`;
}

function routingFields(exchange: Exchange, attempt: Attempt | undefined): object {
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
    dropped_compat_plugin_params: listed(attempt.notes?.dropped),
    changed_params: listed(attempt.notes?.changed),
    applied_output_cap: attempt.outputCap,
    unpriced: (attempt.price && !attempt.price() && !attempt.cost) || undefined,
  };
}

function costFields(exchange: Exchange, cost: Cost | undefined): string {
  if (!cost?.totalNanoUsd || !sendsCost(exchange)) return '';
  const { inputNanoUsd: input, totalNanoUsd: total } = cost;
  return `,"cost":{"input_cost":${decimalUsd(input)},"output_cost":${decimalUsd(total - input)},"total_cost":${decimalUsd(total)}}`;
}
