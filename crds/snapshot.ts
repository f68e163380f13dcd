import type { CalendarPeriod } from './calendar.ts';
import type { CatalogRow } from './catalog/schema.ts';
import type { BudgetSpec, Unit } from './schema/budget.ts';
import type { DeclaredModel, ProviderSpec } from './schema/provider.ts';
import type { Destination, RoutingRuleSpec } from './schema/routing-rule.ts';
import type { Grant, ToolGrant } from './schema/virtual-key.ts';
import type { ProviderType } from './vendors.ts';

/**
 * A gateway refuses a later version and stays on its last snapshot, so raising this would keep revocations from
 * old gateways during a rollout. Add fields instead, and give `needs` to an entry that is unsafe without them.
 */
export const SNAPSHOT_VERSION = 1;

/** Everything that a gateway needs, as plain JSON. The same resources give the same bytes. */
export interface Snapshot {
  version: typeof SNAPSHOT_VERSION;
  config: SnapshotConfig & Partial<RefreshedCatalog>;
  secrets: SnapshotSecrets;
}

export interface SnapshotConfig {
  providers: ProviderEntry[];
  /** Sorted by namespace, then name. */
  virtualKeys: VirtualKeyEntry[];
  budgets: BudgetEntry[];
  /** In the order in which they run within a scope. */
  rules: RuleEntry[];
}

/** The last good download of `catalog.url`. */
export interface RefreshedCatalog {
  catalog: CatalogRow[];
  /** One entry. `name` is a hash of the URL, which may hold a token. */
  catalogOrigin: { name: string; takenAtMs: number }[];
}

export interface SnapshotSecrets {
  credentials: { providerKey: string; value: string }[];
  tokens: TokenEntry[];
  /** Absent while no Budget has alerts. */
  webhooks?: WebhookEntry[];
}

export interface WebhookEntry {
  /** The Budget's `namespace/name`. */
  name: string;
  url: string;
}

export interface Needs {
  /** What a gateway must be able to do to serve this entry. See `snapshot-needs.ts`. */
  needs?: string[];
  /** Set on a placeholder: the real entry. */
  guarded?: object;
}

export interface TokenEntry {
  /** SHA-256, in hex. */
  hash: string;
  /** `namespace/name`. */
  virtualKey: string;
  /** Set on a token that was rotated out. */
  expiresAtMs?: number;
}

export interface ProviderEntry extends Needs {
  name: string;
  type: ProviderType;
  timeoutMs: number;
  retries: { max: number; backoffMs: number; maxBackoffMs: number };
  queue: { concurrency: number; size: number; dropExcess: boolean; maxWaitMs: number };
  models: DeclaredModel[];
  defaultPrice?: ProviderSpec['defaultPrice'];
  promptCache?: ProviderSpec['promptCache'];
  quirks?: ProviderSpec['quirks'];
  /** With names in lower case. */
  headers?: Record<string, string>;
  caBundle?: string;
  anthropicBetas?: string[];
  hubUrl?: string;
  mcp?: ProviderSpec['mcp'];
  keys: ProviderKeyEntry[];
}

export interface ProviderKeyEntry {
  name: string;
  /** Without a trailing slash, but for an MCP server's. Empty for a mock. */
  baseUrl: string;
  models: string[];
  blockedModels?: string[];
  weight: number;
  /** `token`: the credential is sent as it is. `secret`: it is JSON, for a cloud login. `ambient`: the pod's identity. */
  login: 'none' | 'token' | 'secret' | 'ambient';
  aws?: { region: string; roleArn?: string; externalId?: string };
  gcp?: { project: string; location: string };
  azure?: { apiVersion: string };
}

export interface VirtualKeyEntry extends Needs {
  namespace: string;
  name: string;
  /** It lives outside Weir's own namespace. */
  tenant?: true;
  team?: string;
  customer?: string;
  active: boolean;
  expiresAtMs?: number;
  /** In lower case. */
  requiredHeaders?: string[];
  billing?: boolean;
  /** Only providers that exist and that the key's namespace may use; no `*`. */
  grants: Grant[];
  /** The same, of MCP servers. */
  toolGrants?: ToolGrant[];
  cacheGroup?: string;
}

/** Chooses virtual keys. Every field that is present must match. */
export interface KeySelector {
  /** Set on a tenant's Budgets and rules, which reach no further. */
  namespace?: string;
  /** `namespace/name`. */
  virtualKey?: string;
  team?: string;
  customer?: string;
}

export interface BudgetEntry extends Needs {
  namespace: string;
  name: string;
  keys: KeySelector;
  user?: string;
  provider?: string;
  models?: string[];
  each?: BudgetSpec['each'];
  enforcement: BudgetSpec['enforcement'];
  lowerOutputCap?: boolean | undefined;
  limits: LimitEntry[];
  /** Percentages, rising. The URL is in the secret section. */
  alertsAt?: number[];
}

export interface LimitEntry {
  unit: Unit;
  /** Nano-USD for `usd`. */
  max: number;
  /** Absent for `concurrent`. */
  window?: Window;
  /** Not part of `max`, so a gateway that ignores them keeps the lower limit. `limitAt` adds them. */
  extra?: Extra[];
  /** Set by `limitAt`: the increases that `max` includes. */
  raisedBy?: Extra[];
}

export interface Extra {
  amount: number;
  untilMs: number;
}

export type Window = { per: string; lengthMs: number } | { per: CalendarPeriod; timeZone: string };

export interface RuleEntry extends Needs {
  namespace: string;
  name: string;
  keys: KeySelector;
  /** For lists of models. `when` tests them too, so a gateway that ignores this still routes rightly. */
  models?: string[];
  when?: string;
  chain: boolean;
  targets: RoutingRuleSpec['targets'];
  fallbacks: Destination[];
}
