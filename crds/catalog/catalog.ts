import type { ProviderType } from '../vendors.ts';
import { bundledCatalog } from './bundled.ts';
import { plainName } from './names.ts';
import { nearestRelative } from './relatives.ts';
import { RowIndex } from './row-index.ts';
import type { ModelRules } from './rules.ts';
import type { CatalogRow } from './schema.ts';

const SINGLE_FACTS = ['price', 'contextWindow', 'maxOutputTokens', 'retires', 'kind'] as const;

/** All that is believed about one model. */
export interface Belief extends Pick<CatalogRow, (typeof SINGLE_FACTS)[number] | 'multipliers' | 'fees'> {
  rules: ModelRules;
  /** A source has this very model at this vendor. */
  known: boolean;
  /** The rows' prices, strongest first. A weaker one still says how much dearer a tier is. */
  prices: NonNullable<CatalogRow['price']>[];
  /** `maxOutputTokens` is a relative's, so the model may write more. */
  capIsGuess?: boolean;
  sources: Partial<Record<(typeof SINGLE_FACTS)[number] | 'rules', string>>;
}

interface Layer {
  source: string;
  row: Partial<CatalogRow>;
}

class Source {
  readonly label: string;
  readonly #rows: Map<string, CatalogRow[]>;
  readonly #indexes = new Map<string, RowIndex>();

  constructor(label: string, rows: readonly CatalogRow[]) {
    this.label = label;
    this.#rows = Map.groupBy(rows, ({ vendor }) => vendor);
  }

  of(vendor: string): RowIndex {
    if (!this.#indexes.has(vendor)) this.#indexes.set(vendor, new RowIndex(this.#rows.get(vendor) ?? []));
    return this.#indexes.get(vendor) as RowIndex;
  }
}

let bundled: Source | undefined;

/** The bundled rows, under those of a refreshed file. */
export class Catalog {
  readonly #sources: Source[];

  constructor(refreshed: readonly CatalogRow[] = []) {
    bundled ??= new Source('bundled', bundledCatalog().models);
    this.#sources = refreshed.length > 0 ? [bundled, new Source('refreshed', refreshed)] : [bundled];
  }

  /** `listed` is what the provider's own list states. */
  describe(type: ProviderType, given: string, listed?: RowIndex): Belief {
    const name = plainName(given);
    const defaultsOf = (vendor: string) =>
      this.#sources.flatMap((source) => source.of(vendor).defaultsFor(name));
    const ownDefaults = defaultsOf(type);
    const maker = ownDefaults.findLast((row) => row.maker)?.maker;
    const vendors = maker ? [type, maker] : [type];
    const own =
      vendors.map((vendor) => this.#rowsFor(vendor, name)).find((layers) => layers.length > 0) ?? [];
    const stated = listed?.find(name);
    const defaults = [
      ...defaultsOf('*'),
      ...ownDefaults.filter((row) => row.name === '*' || row.maker),
      ...(maker ? defaultsOf(maker) : []),
      ...ownDefaults.filter((row) => row.name !== '*' && !row.maker),
    ];
    const relative = own.some(({ row }) => row.kind)
      ? undefined
      : this.#relative(vendors, name, ({ roughRules }) => !roughRules);
    const hasOwnRules = own.some(({ row }) => row.from || (row.rules && !row.roughRules));
    const belief = merge([
      ...defaults.map((row) => ({ source: `defaults for "${row.name}"`, row, isWeak: true })),
      ...(relative && !hasOwnRules
        ? [{ source: `relative ${relative.name}`, row: { rules: relative.rules }, isWeak: true }]
        : []),
      ...own,
      ...(stated?.distance === 0 ? [{ source: "the provider's list", row: stated.row }] : []),
    ]);
    belief.known = this.#rowsFor(type, name).length > 0;
    // Open models, whose names have an owner, differ too much within a family.
    const lacksCap = relative && !belief.maxOutputTokens && !belief.contextWindow && !name.includes('/');
    const capped = lacksCap && this.#relative(vendors, name, ({ maxOutputTokens }) => maxOutputTokens);
    if (capped) {
      Object.assign(belief, { maxOutputTokens: capped.maxOutputTokens, capIsGuess: true });
      belief.sources.maxOutputTokens = `relative ${capped.name}`;
    }
    return belief;
  }

  /** The names that the vendor takes today. */
  names(type: ProviderType, today: string): string[] {
    const [first, ...later] = this.#sources.map((source) => source.of(type));
    const added = later.flatMap(({ rows }) =>
      rows.filter(({ name }) => first?.find(plainName(name))?.distance !== 0),
    );
    return [...(first?.rows ?? []), ...added]
      .filter(({ unlisted, retires }) => !unlisted && !(retires && retires <= today))
      .map(({ name }) => name);
  }

  /** A stronger source that knows only a barer form of the name does not override one that knows it exactly. */
  #rowsFor(vendor: string, name: string): Layer[] {
    let nearest = Number.POSITIVE_INFINITY;
    return this.#sources.flatMap((source) => {
      const found = source.of(vendor).find(name);
      if (!found || found.distance > nearest) return [];
      nearest = found.distance;
      const { row } = found;
      return [{ source: row.from ? `${source.label} (${row.from.join(', ')})` : source.label, row }];
    });
  }

  #relative(vendors: string[], name: string, fits: (row: CatalogRow) => unknown): CatalogRow | undefined {
    const rows = vendors.flatMap((vendor) => this.#sources.flatMap((source) => source.of(vendor).rows));
    return nearestRelative(name, rows.filter(fits));
  }
}

/** Weakest first. */
function merge(layers: (Layer & { isWeak?: boolean })[]): Belief {
  const belief: Belief = { rules: {}, known: false, prices: [], sources: {} };
  let firmRules: ModelRules = {};
  for (const { source, row, isWeak } of layers) {
    for (const fact of SINGLE_FACTS) {
      if (row[fact] === undefined) continue;
      Object.assign(belief, { [fact]: row[fact] });
      belief.sources[fact] = source;
    }
    if (row.price) belief.prices.unshift(row.price);
    if (row.fees) belief.fees = { ...belief.fees, ...row.fees };
    if (row.multipliers) belief.multipliers = { ...belief.multipliers, ...row.multipliers };
    if (!row.rules) continue;
    if (!isWeak && !row.roughRules) firmRules = { ...firmRules, ...row.rules };
    const { refuses = [] } = belief.rules;
    belief.rules = { ...belief.rules, ...row.rules, ...firmRules };
    // Each source knows only some of what a model refuses. An empty list says that it refuses nothing.
    if (belief.rules.refuses?.length)
      belief.rules.refuses = [...new Set([...refuses, ...belief.rules.refuses])];
    belief.sources.rules =
      row.roughRules && belief.sources.rules ? `${belief.sources.rules}, ${source}` : source;
  }
  return belief;
}
