/** What the admin API answers. The console is written against these. Money is in USD, and durations in ms. */

export type * from '../observe/log-shapes.ts';

export interface ProviderKeyView {
  name: string;
  base_url: string;
  login: string;
  models: string[];
  blocked_models?: string[];
  weight: number;
  /** `idle` until this replica has used it. */
  state: 'idle' | 'healthy' | 'degraded' | 'resting' | 'ejected';
  /** Its weight after this replica's view of its errors and speed, for the model at which it does worst. */
  live_weight: number;
  /** From 0 to 1, over its recent calls. */
  error_rate: number;
  latency?: number;
}

export interface ProviderView {
  name: string;
  type: string;
  models: string[];
  /** On this replica. */
  queue: { active: number; waiting: number; dropped: number; concurrency: number; size: number };
  keys: ProviderKeyView[];
}

export interface BudgetAllowance {
  subject?: string;
  used: number;
  held: number;
  resetsAt: string | null;
}

export interface BudgetView {
  name: string;
  namespace: string;
  enforcement: 'hard' | 'soft' | 'observe';
  each?: string;
  /** The one user that it covers. */
  user?: string;
  limits: (BudgetAllowance &
    BudgetLimit & {
      /** The length of the current window, if it ends. Only in a page. */
      windowMs?: number;
      allowances?: BudgetAllowance[];
      /** Under `each: user`, where `allowances` has only the fullest. */
      allowanceCount?: number;
    })[];
}

export interface BudgetLimit {
  unit: 'usd' | 'requests' | 'tokens' | 'concurrent';
  per: string | null;
  /** With any extra. */
  limit: number;
  extra?: { amount: number; until: string }[];
}

export interface AllowancePage extends BudgetLimit {
  allowances: BudgetAllowance[];
  pagination: Pagination;
}

export interface Pagination {
  limit: number;
  offset: number;
  total_count: number;
}

export interface VirtualKeyView {
  id: string;
  name: string;
  namespace: string;
  team_id?: string;
  customer_id?: string;
  is_active: boolean;
  expires_at?: string;
  provider_configs: {
    provider: string;
    allowed_models: string[];
    blacklisted_models?: string[];
    key_ids: string[];
    weight: number | null;
  }[];
  mcp_configs?: { mcp_client_name: string; tools_to_execute: string[]; key_ids: string[] }[];
  cache_group?: string;
}

export interface RuleDestination {
  provider?: string;
  model?: string;
  key?: string;
}

export interface RuleView {
  id: string;
  name: string;
  namespace: string;
  /** Its place in the order in which rules run, from 1. Only in a page. */
  position?: number;
  scope: Partial<Record<'namespace' | 'virtualKey' | 'team' | 'customer', string>>;
  cel_expression: string;
  chain_rule: boolean;
  targets: (RuleDestination & { weight: number })[];
  fallbacks: RuleDestination[];
}

export interface SessionView {
  /** False on a loopback gateway with no admin login. */
  login_required: boolean;
  version: string;
  replica: string;
  /** `sqlite` holds only this replica's requests. */
  log_store: 'sqlite' | 'postgres' | 'off';
}
