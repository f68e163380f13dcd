import { z } from 'zod';
import { amount, count, fields, flag, id, list, mapOf, names, span, text, value } from './schema-parts.ts';

/** The fields of Bifrost's config.json that the import reads. Whatever parsing strips is reported. */

const alias = z.union(
  [z.string(), fields({ model_id: z.string(), model_name: text, region: value, endpoint: value })],
  'Write a model id, or an object with model_id.',
);
const deployments = mapOf(z.string());
const server = fields({ url: value }).optional();

const key = fields({
  id: id.optional(),
  name: text,
  description: text,
  value,
  enabled: flag,
  weight: amount,
  models: names,
  blacklisted_models: names,
  aliases: mapOf(alias),
  use_for_batch_api: flag,
  ollama_key_config: server,
  sgl_key_config: server,
  vllm_key_config: fields({ url: value, model_name: text }).optional(),
  azure_key_config: fields({
    endpoint: value,
    api_version: value,
    tenant_id: value,
    client_id: value,
    client_secret: value,
    deployments,
  }).optional(),
  bedrock_key_config: fields({
    access_key: value,
    secret_key: value,
    session_token: value,
    region: value,
    arn: value,
    role_arn: value,
    external_id: value,
    endpoints: fields({ runtime: value }).optional(),
    deployments,
  }).optional(),
  vertex_key_config: fields({
    project_id: value,
    region: value,
    auth_credentials: value,
    aws_workload_identity: z.unknown().optional(),
    deployments,
  }).optional(),
});

const provider = fields({
  keys: list(key),
  network_config: fields({
    base_url: value,
    extra_headers: mapOf(value),
    default_request_timeout_in_seconds: count,
    stream_idle_timeout_in_seconds: count,
    max_retries: count,
    retry_backoff_initial: span,
    retry_backoff_max: span,
    ca_cert_pem: value,
  }).prefault({}),
  concurrency_and_buffer_size: fields({ concurrency: count, buffer_size: count }).prefault({}),
  custom_provider_config: fields({
    base_provider_type: z.string(),
    is_key_less: flag,
    allowed_requests: z.record(z.string(), z.boolean()).optional(),
    request_path_overrides: mapOf(z.string()),
  }).optional(),
});

const budget = fields({
  id: id.optional(),
  max_limit: z.number().min(0),
  reset_duration: z.string(),
  reset_config: fields({ quarter_start_month: count }).optional(),
  calendar_aligned: flag,
  override_mode: text,
  override_amount: amount,
  virtual_key_id: id.optional(),
  provider_config_id: id.optional(),
  model_config_id: id.optional(),
  team_id: id.optional(),
  customer_id: id.optional(),
});

const rateLimit = fields({
  id: id.optional(),
  request_max_limit: count,
  request_reset_duration: text,
  token_max_limit: count,
  token_reset_duration: text,
  calendar_aligned: flag,
});

/** Releases differ in whether an owner holds its limits or points to them. */
const limits = {
  budget: budget.optional(),
  budgets: list(budget),
  budget_id: id.optional(),
  budget_ids: list(id),
  rate_limit: rateLimit.optional(),
  rate_limit_id: id.optional(),
  calendar_aligned: flag,
};

const providerConfig = fields({
  id: id.optional(),
  provider: z.string(),
  weight: amount,
  allowed_models: names,
  blacklisted_models: names,
  key_ids: z.array(id).optional(),
  allowed_keys: z.array(id).optional(),
  keys: list(fields({ key_id: text, name: text })),
  ...limits,
});

const virtualKey = fields({
  id,
  name: text,
  description: text,
  value,
  is_active: flag,
  expires_at: z.iso
    .datetime({ offset: true, error: 'Write a time such as 2030-01-31T00:00:00Z.' })
    .optional(),
  team_id: id.optional(),
  customer_id: id.optional(),
  business_unit_id: id.optional(),
  allow_all_providers: flag,
  disable_content_logging: flag,
  provider_configs: list(providerConfig),
  mcp_configs: list(fields({ mcp_client_name: text, tools_to_execute: names })),
  ...limits,
});

const group = { id, name: text, access_profile: text, ...limits };
const destination = { provider: text, model: text, key_id: id.optional() };
const scope = { scope: text, scope_id: id.optional() };

const rule = fields({
  id,
  name: text,
  description: text,
  enabled: flag,
  cel_expression: text,
  targets: list(fields({ ...destination, weight: amount })),
  // Before there were targets, a rule had one provider and model.
  provider: text,
  model: text,
  fallbacks: list(z.union([z.string(), fields(destination)], 'Write "provider/model".')),
  priority: z.int().default(0),
  chain_rule: flag,
  ...scope,
});

const pricingOverride = fields({
  id: id.optional(),
  name: text,
  scope_kind: text,
  provider_id: text,
  match_type: text,
  pattern: z.string(),
  request_types: names,
  pricing_patch: text,
});

const governance = fields({
  virtual_keys: list(virtualKey),
  teams: list(fields({ ...group, customer_id: id.optional(), business_unit_id: id.optional() })),
  customers: list(fields(group)),
  budgets: list(budget),
  rate_limits: list(rateLimit),
  model_configs: list(fields({ id, model_name: z.string(), provider: text, ...scope, ...limits })),
  providers: list(fields({ name: z.string(), ...limits })),
  routing_rules: list(rule),
  pricing_overrides: list(pricingOverride),
});

const mcpClient = fields({
  name: z.string(),
  connection_type: z.string(),
  connection_string: value,
  http_config: server,
  auth_type: text,
  headers: mapOf(value),
  tools_to_execute: names,
  tools_to_auto_execute: names,
  tool_execution_timeout: span,
  allow_on_all_virtual_keys: flag,
  allow_by_default: flag,
  disabled: flag,
});

const client = fields({
  drop_excess_requests: flag,
  enforce_auth_on_inference: flag,
  enforce_governance_header: flag,
  max_request_body_size_mb: count,
  required_headers: names,
  header_filter_config: fields({ allowlist: names, denylist: names }).optional(),
  send_back_cost: flag,
  async_job_result_ttl: count,
  enable_logging: flag,
  disable_content_logging: flag,
  allow_per_request_content_storage_override: flag,
  log_retention_days: count,
  prometheus_labels: names,
  enable_litellm_fallbacks: flag,
  compat: fields({
    enable_litellm_fallbacks: flag,
    convert_text_to_chat: flag,
    convert_chat_to_responses: flag,
    should_drop_params: flag,
  }).prefault({}),
  mcp_agent_depth: count,
  mcp_tool_execution_timeout: span,
  mcp_disable_auto_tool_inject: flag,
});

export const cacheSchema = fields({
  provider: text,
  embedding_model: text,
  ttl: span,
  threshold: z.number().min(0).max(1).optional(),
  conversation_history_threshold: count,
  default_cache_key: text,
  cache_by_model: flag,
  cache_by_provider: flag,
});

export const bifrostSchema = fields({
  $schema: text,
  version: z.literal([1, 2]).optional(),
  client: client.prefault({}),
  providers: mapOf(provider),
  governance: governance.prefault({}),
  mcp: fields({
    client_configs: list(mcpClient),
    tool_manager_config: fields({
      tool_execution_timeout: span,
      max_agent_depth: count,
      disable_auto_tool_inject: flag,
    }).prefault({}),
  }).prefault({}),
  plugins: list(fields({ name: z.string(), enabled: flag, path: text, config: z.unknown().optional() })),
  logs_store: fields({ enabled: flag }).optional(),
});

export type Bifrost = z.output<typeof bifrostSchema>;
export type BifrostProvider = z.output<typeof provider>;
export type BifrostKey = z.output<typeof key>;
export type BifrostVirtualKey = z.output<typeof virtualKey>;
export type ProviderConfig = z.output<typeof providerConfig>;
export type BifrostBudget = z.output<typeof budget>;
export type RateLimit = z.output<typeof rateLimit>;
export type LimitOwner = Pick<ProviderConfig, keyof typeof limits>;
export type BifrostRule = z.output<typeof rule>;
export type PricingOverride = z.output<typeof pricingOverride>;
export type McpClient = z.output<typeof mcpClient>;
