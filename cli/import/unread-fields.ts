/** Why the fields of Bifrost's that the import does not read have no place in Weir. */
const REASONS: Record<string, string> = {
  config_store: 'Weir is configured by resources. What is only in this database is not imported.',
  'source_of_truth encryption_key setup_token': 'Weir has no configuration database.',
  'logs_store.type logs_store.config':
    'The request log is in SQLite, or in the PostgreSQL that --postgres names. Old rows are not moved.',
  'vector_store vector_store_namespace dimension': "The cache uses Weir's own Redis, and no vector store.",
  'config.keys': "Embeddings for the cache use the ProviderKeys of the caller's own virtual key.",
  exclude_system_prompt: 'Cached replies always differ by system prompt.',
  auth_config:
    'Set WEIR_ADMIN_USERNAME and WEIR_ADMIN_PASSWORD. They guard the console and /api, never inference.',
  framework:
    "Prices come from Weir's catalog, which the setting catalog.url refreshes, and each Provider's models.",
  proxy_config: "Set HTTPS_PROXY in the gateway's environment. It applies to every provider.",
  insecure_skip_verify: "Weir always checks certificates. Set the Provider's caBundle.",
  allow_private_network: 'Weir calls whatever address a Provider has.',
  'initial_pool_size max_conns_per_host enforce_http2 server': 'Weir manages its own connections.',
  beta_header_overrides: "Set the Provider's anthropicBetas.",
  'send_back_raw_request send_back_raw_response store_raw_request_response allow_per_request_raw_override':
    "Weir does not return or store a provider's raw traffic.",
  allow_direct_keys: 'Weir calls providers only with its own ProviderKeys.',
  'allowed_origins allowed_headers': 'Weir sends no CORS headers. Add them at the ingress.',
  logging_headers: 'The request log keeps only x-bf-lh-* and x-bf-dim-* headers.',
  routing_chain_max_depth: 'A chain of rules ends after ten matches.',
  should_convert_params: 'Weir converts parameters whenever it translates.',
  'current_usage token_current_usage request_current_usage': 'Usage starts at zero.',
  'last_reset token_last_reset request_last_reset': 'A window opens at first use, or with the calendar.',
  'is_code_mode_client code_mode_binding_level mcp_code_mode_binding_level':
    'Weir has no code mode. Tools are offered one by one.',
  'tool_sync_interval mcp_tool_sync_interval is_ping_available':
    'Weir lists tools on demand, and keeps the list for mcp.listLifetime.',
  tool_pricing: 'Weir does not charge for tools.',
  allowed_extra_headers: "No caller's header goes to an MCP server.",
  query: "It only served Bifrost's rule editor.",
  'guardrails_config access_profiles business_units projects roles alerting agents websocket':
    'Weir has no such feature.',
  'cluster_config load_balancer_config': 'Replicas share their limits through Redis, and need no setting.',
};

const BY_FIELD = new Map(
  Object.entries(REASONS).flatMap(([names, reason]) => names.split(' ').map((name) => [name, reason])),
);

/** Undefined for a known field that is off or empty, since nothing is then lost. */
export function unreadReason(parent: string | number | undefined, name: string, given: unknown) {
  const reason = BY_FIELD.get(`${parent}.${name}`) ?? BY_FIELD.get(name);
  if (reason === undefined) return 'The import does not know this field.';
  const empty = !given || (typeof given === 'object' && Object.keys(given).length === 0);
  return empty ? undefined : reason;
}
