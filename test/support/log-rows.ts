import { newRowId } from '../../gateway/base/row-id.ts';

/** A row as the gateway would write it at `timeMs`. */
export function logRow(timeMs, { tokens = 15, content = undefined, ...fields } = {}) {
  const id = newRowId(timeMs);
  const code = fields.status_code ?? 200;
  const entry = {
    id,
    request_id: id,
    timestamp: new Date(timeMs).toISOString(),
    object: 'chat_completion',
    status: code === 0 ? 'processing' : code < 400 ? 'success' : 'error',
    status_code: code,
    virtual_key_id: 'default/app',
    team_id: 'ml',
    customer_id: 'acme',
    provider: 'openai',
    model: 'gpt-4o',
    requested_model: 'openai/gpt-4o',
    selected_key_id: 'main',
    routing_rule_id: '',
    routing_engine_used: 'direct',
    attempt_trail: [
      {
        provider: 'openai',
        model: 'gpt-4o',
        key: 'main',
        fallback_index: 0,
        status_code: code,
        started: 1,
        duration: 99,
        cost: 0.001,
      },
    ],
    latency: 100,
    token_usage: { prompt_tokens: tokens, completion_tokens: 0, total_tokens: tokens, cached_tokens: 0 },
    cost: 0.001,
    replica: 'weir-gateway-0',
    ...fields,
  };
  return { entry, content };
}
