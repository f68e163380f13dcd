import type { Settings } from '../../config/settings.ts';
import type { Attempt } from '../../request/attempt.ts';
import type { LogEntry } from '../log-shapes.ts';
import { type Labels, labelText } from './exposition.ts';

export const OTHER = 'other';
/** Of each label that clients can choose. */
const MAX_VALUES = 100;

/** Where one attempt went, with the values that clients choose already bounded. */
export interface TargetLabels {
  provider: string;
  model: string;
  alias: string;
  key: string;
  fallbackIndex: number;
}

export const NO_TARGET: TargetLabels = { provider: '', model: '', alias: '', key: '', fallbackIndex: -1 };

/** Finds a value by a list of parts without joining them: a new string would have to be hashed for every request. */
class Tree<V> {
  value: V | undefined;
  #branches: Map<string | number, Tree<V>> | undefined;

  find(parts: readonly (string | number)[]): V | undefined {
    let node: Tree<V> | undefined = this;
    for (const part of parts) node = node ? node.#branches?.get(part) : undefined;
    return node?.value;
  }

  add(parts: readonly (string | number)[], value: V): V {
    let node: Tree<V> = this;
    for (const part of parts) {
      node.#branches ??= new Map();
      const next = node.#branches.get(part) ?? new Tree<V>();
      node.#branches.set(part, next);
      node = next;
    }
    node.value = value;
    return value;
  }
}

const named = (label: string, id: string): Labels => ({
  [`${label}_id`]: id,
  [`${label}_name`]: id.slice(id.indexOf('/') + 1),
});

/** Gives each request its labels. However many keys, models or dimensions clients bring, the series are bounded. */
export class Series<V> {
  readonly all: V[] = [];
  readonly #settings: Settings['metrics'];
  readonly #create: (labels: string) => V;
  readonly #exact = new Tree<V>();
  readonly #shared = new Tree<V>();
  readonly #admitted = new Tree<Set<string>>();

  constructor(settings: Settings['metrics'], create: (labels: string) => V) {
    this.#settings = settings;
    this.#create = create;
  }

  /** A model earns a label by being declared, or by having been served. Junk names share one. */
  targetLabelsOf({ target: { provider, model, fallbackIndex }, key, usage }: Attempt): TargetLabels {
    const { name, upstream, declared } = model;
    return {
      provider: provider.name,
      model: declared
        ? upstream
        : this.bounded(
            ['model', provider.name],
            upstream,
            usage !== undefined || provider.entry.type === 'mcp',
          ),
      alias:
        declared && name !== upstream && name.toLowerCase() !== upstream.toLowerCase()
          ? name.toLowerCase()
          : '',
      key: key?.name ?? '',
      fallbackIndex,
    };
  }

  bounded(label: string[], value: string, earned = true): string {
    const values = this.#admitted.find(label) ?? this.#admitted.add(label, new Set());
    if (earned && values.size < MAX_VALUES) values.add(value);
    return values.has(value) || value === '' ? value : OTHER;
  }

  of(entry: LogEntry, { provider, model, alias, key, fallbackIndex }: TargetLabels): V {
    const {
      object,
      virtual_key_id: keyId,
      team_id: team,
      customer_id: customer,
      routing_rule_id: ruleId,
      routing_engine_used: engine,
      metadata,
    } = entry;
    const { dimensions, maxSeries } = this.#settings;
    const values = dimensions.map((name) =>
      keyId && metadata && Object.hasOwn(metadata, name)
        ? this.bounded(['dimension', name], metadata[name] ?? '')
        : '',
    );
    const parts = [
      object,
      provider,
      model,
      alias,
      key,
      fallbackIndex,
      engine,
      customer,
      team,
      ruleId,
      keyId,
      ...values,
    ];
    const known = this.#exact.find(parts);
    if (known) return known;

    if (this.all.length < maxSeries) {
      return this.#add(this.#exact, parts, {
        provider,
        model,
        method: object,
        alias,
        fallback_index: fallbackIndex < 0 ? '' : fallbackIndex,
        routing_engine_used: engine,
        ...named('virtual_key', keyId),
        ...named('selected_key', key),
        ...named('routing_rule', ruleId),
        ...named('team', team),
        ...named('customer', customer),
        ...Object.fromEntries(
          dimensions.map((name, index) => [`dim_${name.replaceAll('-', '_')}`, values[index] ?? '']),
        ),
      });
    }
    // Past the limit, totals stay right by provider and model, and for a while by team.
    const ofTeam = this.#shared.find([object, provider, model, team]);
    if (ofTeam) return ofTeam;
    const owner = this.all.length < maxSeries * 2 ? team : OTHER;
    const fewer = [object, provider, model, owner];
    return (
      this.#shared.find(fewer) ??
      this.#add(this.#shared, fewer, {
        provider,
        model,
        method: object,
        ...named('virtual_key', OTHER),
        ...named('team', owner),
      })
    );
  }

  #add(tree: Tree<V>, parts: (string | number)[], labels: Labels): V {
    const value = this.#create(labelText(labels));
    this.all.push(value);
    return tree.add(parts, value);
  }
}

/** Series of a few labels, whose values are bounded already. */
export class Table<V> {
  readonly all: V[] = [];
  readonly #tree = new Tree<V>();
  readonly #names: string[];
  readonly #create: (labels: string) => V;

  constructor(names: string[], create: (labels: string) => V) {
    this.#names = names;
    this.#create = create;
  }

  of(...values: string[]): V {
    const known = this.#tree.find(values);
    if (known) return known;
    const value = this.#create(
      labelText(Object.fromEntries(this.#names.map((name, index) => [name, values[index] ?? '']))),
    );
    this.all.push(value);
    return this.#tree.add(values, value);
  }
}
