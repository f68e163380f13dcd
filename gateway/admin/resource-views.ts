import { compareText } from '../../crds/compile/context.ts';
import { qualifiedName } from '../../crds/resource.ts';
import type { SnapshotConfig } from '../../crds/snapshot.ts';
import type { Config } from '../config/config.ts';
import type { Provider, ProviderKey } from '../providers/provider.ts';
import { weightScales } from '../request/call/health-record.ts';
import type { Services } from '../request/services.ts';
import type { ProviderKeyView, ProviderView, RuleView, VirtualKeyView } from './api-shapes.ts';
import { type HealthSummary, summarizeHealth } from './health-summary.ts';

/** Each field is named here, so nothing secret gets in by being added to the snapshot. A Provider's headers stay out. */

const DEGRADED_BELOW = 0.8;

function keyView(
  provider: Provider,
  key: ProviderKey,
  health: HealthSummary,
  nowMs: number,
): ProviderKeyView {
  const own = [...(health.get(key.identity) ?? [])];
  const records = own.map(([, record]) => record);
  const scales = own.flatMap(([subject, record]) => {
    const peers = provider.keys.flatMap(({ identity }) => health.get(identity)?.get(subject) ?? []);
    return (['whole', 'stream'] as const).map(
      (mode) => weightScales(peers, mode, nowMs)[peers.indexOf(record)] ?? 1,
    );
  });
  const scale = scales.reduce((least, next) => Math.min(least, next), 1);
  let state: ProviderKeyView['state'] = scale < DEGRADED_BELOW ? 'degraded' : 'healthy';
  if (records.length === 0) state = 'idle';
  else if (records.some((record) => record.isEjected(nowMs) || record.awaitsProbe(nowMs))) state = 'ejected';
  else if (records.some((record) => record.cooldownUntilMs > nowMs)) state = 'resting';
  const { whole, stream } = records.toSorted((a, b) => b.sampledAtMs - a.sampledAtMs)[0]?.latencyMs ?? {};
  const latencyMs = whole ?? stream;
  const { baseUrl, login, models, blockedModels } = key.entry;
  return {
    name: key.name,
    base_url: baseUrl,
    login,
    models,
    blocked_models: blockedModels,
    weight: key.weight,
    state,
    live_weight: state === 'ejected' || state === 'resting' ? 0 : key.weight * scale,
    error_rate: records.reduce((most, { errorRate }) => Math.max(most, errorRate), 0),
    latency: latencyMs && Math.round(latencyMs),
  };
}

export function providerViews(config: Config, { health, queues, now }: Services): ProviderView[] {
  const records = summarizeHealth(health, now());
  return [...config.providers.values(), ...config.mcpServers.values()].map((provider) => {
    const { name, type, models, queue } = provider.entry;
    return {
      name,
      type,
      models: models.map((model) => model.name),
      queue: { ...queues.of(provider.entry).load, concurrency: queue.concurrency, size: queue.size },
      keys: provider.keys.map((key) => keyView(provider, key, records, now())),
    };
  });
}

export const virtualKeyViews = ({ virtualKeys }: SnapshotConfig): VirtualKeyView[] =>
  virtualKeys.map((key) => ({
    id: qualifiedName(key),
    name: key.name,
    namespace: key.namespace,
    team_id: key.team,
    customer_id: key.customer,
    is_active: key.active,
    expires_at: key.expiresAtMs === undefined ? undefined : new Date(key.expiresAtMs).toISOString(),
    provider_configs: key.grants.map(({ name, models, blockedModels, keys, weight }) => ({
      provider: name,
      allowed_models: models,
      blacklisted_models: blockedModels,
      key_ids: keys,
      weight: weight ?? null,
    })),
    mcp_configs: key.toolGrants?.map(({ name, tools, keys }) => ({
      mcp_client_name: name,
      tools_to_execute: tools,
      key_ids: keys,
    })),
    cache_group: key.cacheGroup,
  }));

/** In the order in which they run within a scope. */
export const ruleViews = ({ rules }: SnapshotConfig): RuleView[] =>
  rules.map((rule) => ({
    id: qualifiedName(rule),
    name: rule.name,
    namespace: rule.namespace,
    scope: rule.keys,
    cel_expression: rule.when ?? '',
    chain_rule: rule.chain,
    targets: rule.targets,
    fallbacks: rule.fallbacks,
  }));

/** A key meets its own rules first, then its team's, its customer's and everyone's. */
export function inRunOrder(rules: RuleView[]): RuleView[] {
  const placeOf = ({ scope: { virtualKey, team, customer } }: RuleView) =>
    virtualKey ? `1 ${virtualKey}` : team ? `2 ${team}` : customer ? `3 ${customer}` : '4';
  return rules
    .toSorted((a, b) => compareText(placeOf(a), placeOf(b)))
    .map((rule, index) => ({ ...rule, position: index + 1 }));
}
