import { SelectorIndex } from './selector-index.ts';
import type { BudgetEntry, Needs, SnapshotConfig, VirtualKeyEntry } from './snapshot.ts';

/**
 * How a restriction that older gateways cannot enforce joins the snapshot. Its entry lists what it `needs`, and
 * is stored inside a placeholder that the first release reads as "refuse". A gateway that has all that an entry
 * needs takes it out again. So old and new gateways follow one snapshot, and neither misses a revocation.
 */

/** The needs that this build meets. A name is never reused. */
export const NEEDS = { perUser: 'per-user', forever: 'forever' } as const;

export const CAPABILITIES: ReadonlySet<string> = new Set(Object.values(NEEDS));

type List = keyof SnapshotConfig;
type Entry<L extends List> = SnapshotConfig[L][number];

/** Only fields and values that every release reads. */
const PLACEHOLDERS: { [L in List]: (entry: Entry<L>) => Entry<L> } = {
  virtualKeys: ({ namespace, name, tenant, team, customer }) => ({
    namespace,
    name,
    tenant,
    team,
    customer,
    active: false,
    grants: [],
  }),
  // Without keys it is unavailable, and requests go on to their fallbacks.
  providers: ({ name, timeoutMs, retries, queue }) => ({
    name,
    type: 'mock',
    timeoutMs,
    retries,
    queue,
    models: [],
    keys: [],
  }),
  // An older operator keeps a Budget that it cannot parse as it finds it, so this one must refuse by itself.
  budgets: ({ namespace, name, keys }) => ({
    namespace,
    name,
    keys,
    enforcement: 'hard',
    limits: [{ unit: 'concurrent', max: 0 }],
  }),
  rules: ({ namespace, name, keys }) => ({
    namespace,
    name,
    keys,
    when: 'false',
    chain: false,
    targets: [],
    fallbacks: [],
  }),
};

/** A key needs all that its Budgets and rules need: a gateway that skipped those would serve it too freely. */
export function withInheritedNeeds(
  keys: VirtualKeyEntry[],
  choosers: readonly Pick<BudgetEntry, 'keys' | 'needs'>[],
): VirtualKeyEntry[] {
  const demanding = choosers.filter(({ needs }) => needs);
  if (demanding.length === 0) return keys;
  const index = new SelectorIndex(demanding);
  return keys.map((key) => {
    const needs = new Set([key, ...index.choosing(key)].flatMap((entry) => entry.needs ?? []));
    return needs.size > 0 ? { ...key, needs: [...needs].sort() } : key;
  });
}

export const packNeeds = (config: SnapshotConfig): SnapshotConfig =>
  editEntries(config, (list, entry) =>
    entry.needs && !entry.guarded
      ? { ...PLACEHOLDERS[list](entry), needs: entry.needs, guarded: entry }
      : entry,
  );

export const unpackNeeds = (config: SnapshotConfig, capabilities = CAPABILITIES): SnapshotConfig =>
  editEntries(config, (_list, entry) =>
    entry.guarded && entry.needs?.every((need) => capabilities.has(need))
      ? (entry.guarded as typeof entry)
      : entry,
  );

function editEntries(
  config: SnapshotConfig,
  edit: <L extends List>(list: L, entry: Entry<L>) => Entry<L>,
): SnapshotConfig {
  const edited = (Object.keys(PLACEHOLDERS) as List[])
    .filter((list) => config[list]?.some(({ needs }: Needs) => needs))
    .map((list) => [list, config[list].map((entry) => edit(list, entry))]);
  return { ...config, ...Object.fromEntries(edited) };
}
