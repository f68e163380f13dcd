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
  pagination: { limit: number; offset: number; total_count: number };
}

export interface SessionView {
  /** False on a loopback gateway with no admin login. */
  login_required: boolean;
  version: string;
  replica: string;
  /** `sqlite` holds only this replica's requests. */
  log_store: 'sqlite' | 'postgres' | 'off';
}
