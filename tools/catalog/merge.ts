import { becomesFree } from '../../crds/catalog/download.ts';
import { patternOf, stemOf, withoutGeography } from '../../crds/catalog/names.ts';
import type { CatalogRow } from '../../crds/catalog/schema.ts';
import { dearer, disagree } from './dearer.ts';

/** Vendors that resell another's models, which take the same requests there. */
const MAKERS: Record<string, string[]> = {
  azure: ['openai', 'anthropic'],
  vertex: ['gemini', 'anthropic'],
  bedrock: ['anthropic'],
};

const defined = <T extends object>(fields: T | undefined) =>
  Object.fromEntries(Object.entries(fields ?? {}).filter(([, value]) => value !== undefined)) as Partial<T>;

const unlessEmpty = <T extends object>(fields: T) => (Object.keys(fields).length > 0 ? fields : undefined);

const idOf = (vendor: string, name: string) => `${vendor}/${name.toLowerCase()}`;

/** The model, whoever hosts it. */
const modelOf = (name: string) =>
  stemOf(withoutGeography(name.toLowerCase())).replace(/^.*\/|^anthropic\./, '');

/** Gathers the sources' rows into one for each name. */
export class Merge {
  readonly #rows = new Map<string, CatalogRow>();
  readonly #quotes = new Map<CatalogRow, { source: string; row: CatalogRow }[]>();

  get rows(): CatalogRow[] {
    return [...this.#rows]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([, row]) => ({ ...row, roughRules: undefined }));
  }

  /** A line for each model on whose price the sources differ. */
  get disagreements(): string[] {
    return [...this.#quotes].flatMap(([{ vendor, name }, quotes]) => {
      const differs = quotes.some((a) =>
        quotes.some((b) => a.source !== b.source && disagree(a.row.price ?? {}, b.row.price ?? {})),
      );
      const figures = quotes.map(
        ({ source, row: { price = {} } }) =>
          `${source} ${price.input ?? price.second ?? price.image ?? price.characters}/${price.output ?? '-'}`,
      );
      return differs ? [`${vendor}/${name}: ${figures.join(', ')}`] : [];
    });
  }

  /** A later source's caps and rules replace an earlier one's. Of prices and windows, the higher stays. */
  add(source: string, rows: CatalogRow[]): void {
    for (const { aliases = [], ...row } of rows) {
      // An id that stands for a family prices each known name of it, and needs no row of its own then.
      const others = aliases.flatMap((alias) => this.#rows.get(idOf(row.vendor, alias)) ?? []);
      const own =
        this.#rows.get(idOf(row.vendor, row.name)) ?? (others.length > 0 ? others[0] : this.#create(row));
      for (const known of new Set([own, ...others])) if (known) this.#join(known, source, row);
      const unknown = [row.name, ...aliases].filter((alias) => !this.#rows.has(idOf(row.vendor, alias)));
      if (own && unknown.length > 0) own.aliases = [...new Set([...(own.aliases ?? []), ...unknown])];
    }
  }

  /** For a source that names each model once, where the vendor has it under many names. */
  addRules(source: string, rows: CatalogRow[]): void {
    const byModel = Map.groupBy(this.#rows.values(), ({ vendor, name }) => `${vendor} ${modelOf(name)}`);
    for (const { vendor, name, rules } of rows)
      for (const row of byModel.get(`${vendor} ${modelOf(name)}`) ?? [])
        if (unlessEmpty(defined(rules))) this.#join(row, source, { vendor, name, rules });
  }

  /** A host keeps only what it has switched off. */
  inheritFromMakers(): void {
    const made = new Map(
      [...this.#rows.values()]
        .filter(({ rules }) => rules)
        .map((row) => [`${row.vendor} ${modelOf(row.name)}`, row]),
    );
    for (const row of this.#rows.values()) {
      const origin = MAKERS[row.vendor]
        ?.map((maker) => made.get(`${maker} ${modelOf(row.name)}`))
        .find(Boolean);
      if (!origin) continue;
      const { strictTools, structuredOutput, apis } = row.rules ?? {};
      const off = defined({
        strictTools: strictTools && undefined,
        structuredOutput: structuredOutput && undefined,
        apis,
      });
      row.rules = { ...row.rules, ...origin.rules, ...off };
      row.maxOutputTokens ??= origin.maxOutputTokens;
      row.contextWindow ??= origin.contextWindow;
    }
  }

  /** Throws if it would change nothing, so that a correction cannot outlive its model unseen. */
  correct({ vendor, name, ...facts }: CatalogRow): void {
    const pattern = patternOf(name);
    const rows = [...this.#rows.values()].filter((row) => row.vendor === vendor && pattern.test(row.name));
    if (rows.length === 0 && name.includes('*'))
      throw new Error(`The correction of ${vendor}/${name} matches no model.`);
    for (const row of rows.length > 0 ? rows : [this.#create({ vendor, name })]) {
      const rules = unlessEmpty({ ...row.rules, ...facts.rules });
      Object.assign(row, facts, { rules, from: [...new Set([...(row.from ?? []), 'corrections'])] });
    }
  }

  /** Marks the rows on which `source` as it stands would be refused as a download. */
  markListedFree(source: CatalogRow[]): void {
    for (const row of source) {
      const known = this.#rows.get(idOf(row.vendor, row.name));
      if (known && becomesFree(known, row)) known.listedFree = true;
    }
  }

  #create({ vendor, name, unlisted }: CatalogRow): CatalogRow {
    const row = { vendor, name, unlisted };
    this.#rows.set(idOf(vendor, name), row);
    return row;
  }

  #join(known: CatalogRow, source: string, row: CatalogRow): void {
    if (row.price) this.#quotes.set(known, [...(this.#quotes.get(known) ?? []), { source, row }]);
    Object.assign(known, {
      kind: known.kind ?? row.kind,
      retires: known.retires ?? row.retires,
      contextWindow: Math.max(known.contextWindow ?? 0, row.contextWindow ?? 0) || undefined,
      maxOutputTokens: row.maxOutputTokens ?? known.maxOutputTokens,
      price: known.price && row.price ? dearer(known.price, defined(row.price)) : (known.price ?? row.price),
      multipliers: unlessEmpty({ ...known.multipliers, ...row.multipliers }),
      fees: unlessEmpty({ ...known.fees, ...row.fees }),
      rules: unlessEmpty({ ...known.rules, ...defined(row.rules) }),
      from: [...new Set([...(known.from ?? []), source])],
    });
  }
}
