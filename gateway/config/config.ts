import { Catalog } from '../../crds/catalog/catalog.ts';
import { compareText } from '../../crds/compile/context.ts';
import { type Condition, ConditionCache } from '../../crds/condition.ts';
import { ModelList } from '../../crds/model-list.ts';
import { qualifiedName } from '../../crds/resource.ts';
import { SelectorIndex } from '../../crds/selector-index.ts';
import type { RuleEntry, Snapshot, TokenEntry, VirtualKeyEntry } from '../../crds/snapshot.ts';
import type { Counter } from '../ledger/ledger.ts';
import { ProviderLists } from '../providers/listed-models.ts';
import { Provider, type ProviderKey } from '../providers/provider.ts';
import { type Budget, KeyLimits, type ModelNames } from './key-limits.ts';

export interface Rule extends RuleEntry {
  condition: Condition | undefined;
}

/** What one virtual key may use of one provider. */
export interface Grant {
  provider: Provider;
  models: ModelList;
  blockedModels: ModelList;
  keys: readonly ProviderKey[];
  weight: number | undefined;
}

/** What one virtual key may use of one MCP server. */
export interface ToolGrant {
  server: Provider;
  tools: ModelList;
  keys: readonly ProviderKey[];
}

/** Most edits leave the list of tokens the same object. */
const tokenIndexes = new WeakMap<TokenEntry[], Map<string, TokenEntry>>();

function tokenIndex(tokens: TokenEntry[]): Map<string, TokenEntry> {
  let index = tokenIndexes.get(tokens);
  if (!index) {
    index = new Map();
    for (const token of tokens) index.set(token.hash, token);
    tokenIndexes.set(tokens, index);
  }
  return index;
}

/** A binary search, which spares a reload the building of an index. */
function findSorted(keys: readonly VirtualKeyEntry[], id: string): VirtualKeyEntry | undefined {
  const [namespace = '', name = ''] = id.split('/');
  for (let [low, high] = [0, keys.length]; low < high; ) {
    const middle = (low + high) >> 1;
    const key = keys[middle] as VirtualKeyEntry;
    const order = compareText(key.namespace, namespace) || compareText(key.name, name);
    if (order === 0) return key;
    if (order < 0) low = middle + 1;
    else high = middle;
  }
  return undefined;
}

/** One snapshot, indexed for requests. It never changes: a reload makes a new one. */
export class Config {
  readonly snapshot: Snapshot;
  /** Those that have models. */
  readonly providers: ReadonlyMap<string, Provider>;
  readonly mcpServers: ReadonlyMap<string, Provider>;
  readonly #tokens: ReadonlyMap<string, TokenEntry>;
  readonly #keyEntries: readonly VirtualKeyEntry[];
  readonly #budgets: SelectorIndex<Budget>;
  readonly #rules: SelectorIndex<Rule>;
  readonly #keys = new Map<string, VirtualKey>();

  constructor(snapshot: Snapshot, conditions = new ConditionCache(), lists = new ProviderLists()) {
    const { config, secrets } = snapshot;
    const credentials = new Map(secrets.credentials.map(({ providerKey, value }) => [providerKey, value]));
    conditions.startSnapshot();
    this.snapshot = snapshot;
    const catalog = new Catalog(config.catalog);
    const all = config.providers.map(
      (entry) => [entry.name, new Provider(entry, credentials, catalog, lists.of(entry))] as const,
    );
    this.providers = new Map(all.filter(([, { entry }]) => entry.type !== 'mcp'));
    this.mcpServers = new Map(all.filter(([, { entry }]) => entry.type === 'mcp'));
    this.#tokens = tokenIndex(secrets.tokens);
    this.#keyEntries = config.virtualKeys;
    this.#budgets = new SelectorIndex(
      config.budgets.map((entry) => ({
        entry,
        keys: entry.keys,
        models: entry.models && new ModelList(entry.models),
      })),
    );
    this.#rules = new SelectorIndex(
      config.rules.map((rule) => ({
        ...rule,
        condition: rule.when ? conditions.compile(rule.when) : undefined,
      })),
    );
  }

  token(hash: string): TokenEntry | undefined {
    return this.#tokens.get(hash);
  }

  /** Worked out at first use, so that a reload costs little however many keys there are. */
  virtualKey(id: string): VirtualKey | undefined {
    let key = this.#keys.get(id);
    const entry = key ? undefined : findSorted(this.#keyEntries, id);
    if (entry) {
      key = new VirtualKey(entry, this, this.#budgets.choosing(entry), this.#rules.choosing(entry));
      this.#keys.set(id, key);
    }
    return key;
  }
}

const keysOf = (provider: Provider, names: string[]) =>
  provider.keys.filter((key) => names[0] === '*' || names.includes(key.name));

export class VirtualKey {
  /** `namespace/name`. */
  readonly id: string;
  readonly entry: VirtualKeyEntry;
  readonly grants = new Map<string, Grant>();
  readonly toolGrants = new Map<string, ToolGrant>();
  /** In the order in which they run. */
  readonly rules: readonly Rule[];
  /** The variables that any of them reads. */
  readonly ruleReads: ReadonlySet<string>;
  readonly limits: KeyLimits;

  constructor(entry: VirtualKeyEntry, { providers, mcpServers }: Config, budgets: Budget[], rules: Rule[]) {
    this.id = qualifiedName(entry);
    this.entry = entry;
    this.rules = rules;
    this.ruleReads = new Set(rules.flatMap(({ condition }) => [...(condition?.reads ?? [])]));
    for (const { name, models, blockedModels = [], keys, weight } of entry.grants) {
      const provider = providers.get(name);
      if (!provider) continue;
      this.grants.set(name, {
        provider,
        models: new ModelList(models),
        blockedModels: new ModelList(blockedModels),
        keys: keysOf(provider, keys),
        weight,
      });
    }
    for (const { name, tools, keys } of entry.toolGrants ?? []) {
      const server = mcpServers.get(name);
      if (server)
        this.toolGrants.set(name, { server, tools: new ModelList(tools), keys: keysOf(server, keys) });
    }
    this.limits = new KeyLimits(entry, budgets);
  }

  /** Every limit on a call to this model. Without a provider, those that apply to any. */
  counters(provider: string | undefined, model: ModelNames, user: string | undefined): readonly Counter[] {
    return this.limits.forCall(provider, model, user);
  }
}
