/** The log entry, and the answers that are made of entries. Money is in USD, and durations in ms. */

export interface PluginLine {
  level: 'debug' | 'info' | 'warn' | 'error';
  message: string;
  /** In ms since 1970. */
  timestamp: number;
}

export interface LoggedAttempt {
  provider: string;
  model: string;
  /** The ProviderKey. Absent if Weir refused the attempt. */
  key?: string;
  /** 0 for the primary. */
  fallback_index: number;
  status_code: number;
  error_type?: string;
  /** From the request's arrival. */
  started: number;
  duration: number;
  cost?: number;
}

/** One request. A text that does not apply is empty. */
export interface LogEntry {
  id: string;
  /** The `x-request-id`. */
  request_id: string;
  /** The `id` of the request that led to this one. */
  parent_request_id?: string;
  trace_id?: string;
  timestamp: string;
  /** The request's type, such as `chat_completion_stream`. */
  object: string;
  status: 'processing' | 'success' | 'error';
  /** 0 while it is processing. */
  status_code: number;
  error?: { type: string; message?: string };
  /** `namespace/name`. */
  virtual_key_id: string;
  team_id: string;
  customer_id: string;
  /** Absent if the request named none. */
  user?: string;
  provider: string;
  model: string;
  requested_model?: string;
  selected_key_id: string;
  /** The last rule that matched, as `namespace/name`. `rules` has them all. */
  routing_rule_id: string;
  rules?: { id: string; when?: string }[];
  /** `routing-rule`, `governance` for a draw by weight, or `direct`. */
  routing_engine_used: string;
  attempt_trail: LoggedAttempt[];
  latency: number;
  time_to_first_token?: number;
  token_usage: {
    prompt_tokens: number;
    completion_tokens: number;
    total_tokens: number;
    cached_tokens?: number;
  };
  /** Null if the model has no price. */
  cost: number | null;
  estimated?: boolean;
  /** Set on a hit. `saved` is what the stored reply had cost. */
  cache?: { hit_type: 'direct' | 'semantic'; saved: number };
  /** The MCP tools that the gateway ran for it. */
  tool_calls?: { name: string; status: 'success' | 'error'; duration: number }[];
  /** By plugin. */
  plugin_logs?: Record<string, PluginLine[]>;
  /** From `x-bf-lh-*` and `x-bf-dim-*`. */
  metadata?: Record<string, string>;
  /** The host name of the gateway that served it. */
  replica: string;
  /** Only from `/api/logs/{id}`, and only where content is stored. */
  content?: { input: string; output: string };
}

export interface LogStats {
  total_requests: number;
  /** In percent, of those that have ended. */
  success_rate: number;
  average_latency: number;
  total_tokens: number;
  total_cost: number;
  /** By cache hits. */
  total_saved: number;
}

export interface LogPage {
  logs: LogEntry[];
  pagination: { limit: number; offset: number; sort_by: string; order: string; total_count: number };
  stats: LogStats;
}

/** A frame on `/ws`. `skipped` counts the requests that were too many to send. */
export type LiveFrame =
  { type: 'log'; operation: 'create' | 'update'; payload: LogEntry } | { type: 'skipped'; count: number };

/** It has the fields that `group_by` names. `time` is the start of its interval. */
export interface SpendGroup {
  time?: string;
  team?: string;
  customer?: string;
  key?: string;
  user?: string;
  provider?: string;
  model?: string;
  requests: number;
  errors: number;
  tokens: number;
  cost: number;
  average_latency: number;
}

export interface TotalFigures {
  requests: number;
  input_tokens: number;
  /** Part of `input_tokens`. */
  cached_tokens: number;
  output_tokens: number;
  cost: number;
  /** Calls whose usage Weir had to estimate, and calls to a model with no price. */
  estimated: number;
  unpriced: number;
}

/** It has the names that it was grouped by. */
export interface Total
  extends TotalFigures,
    Partial<Record<'day' | 'key' | 'team' | 'customer' | 'user' | 'provider' | 'model', string>> {
  last_used: string;
}

export interface TotalsPage {
  start_date: string;
  end_date: string;
  /** `replica`: they are in SQLite, and lack what other gateways served. */
  scope: 'all' | 'replica';
  totals: Total[];
  /** Of every page. */
  sum: TotalFigures;
  pagination: { limit: number; offset: number; total_count: number };
}

export interface RuleHits {
  rule: string;
  hits: number;
  last_hit: string;
}

/** What an allowance has used in a day, on average, of late. */
export type DailyRate = Record<'usd' | 'tokens' | 'requests', number>;
