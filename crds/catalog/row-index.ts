import { formsOf, geographyOf, patternOf, plainName, stemOf, withoutGeography } from './names.ts';
import type { CatalogRow } from './schema.ts';

const dearness = ({ price }: CatalogRow) => (price ? (price.input ?? 0) + (price.output ?? 0) : -1);

/** The rows of one vendor from one source, found by any form of a name. */
export class RowIndex {
  readonly rows: readonly CatalogRow[];
  readonly #patterns: readonly { pattern: RegExp; row: CatalogRow }[];
  readonly #byName = new Map<string, CatalogRow>();
  #byStem: Map<string, CatalogRow> | undefined;

  constructor(all: readonly CatalogRow[]) {
    this.rows = all.filter(({ name }) => !name.includes('*'));
    this.#patterns = all
      .filter(({ name }) => name.includes('*'))
      .map((row) => ({ pattern: patternOf(row.name), row }));
    for (const row of this.rows)
      for (const alias of row.aliases ?? []) this.#byName.set(plainName(alias), row);
    for (const row of this.rows) this.#byName.set(plainName(row.name), row);
  }

  defaultsFor(name: string): CatalogRow[] {
    return this.#patterns.filter(({ pattern }) => pattern.test(name)).map(({ row }) => row);
  }

  /** `distance` is 0 for the very name, and grows as more of it is left out. */
  find(name: string): { row: CatalogRow; distance: number } | undefined {
    for (const [distance, form] of formsOf(name).entries()) {
      const row = this.#byName.get(form);
      if (row) return { row, distance };
    }
    this.#byStem ??= this.#indexStems();
    const row = this.#byStem.get(stemOf(name)) ?? this.#byStem.get(`*.${stemOf(withoutGeography(name))}`);
    return row && { row, distance: Number.POSITIVE_INFINITY };
  }

  /** Where several rows could be meant, the dearest is. The government's cloud is meant only by name. */
  #indexStems(): Map<string, CatalogRow> {
    const byStem = new Map<string, CatalogRow>();
    for (const [name, row] of this.#byName) {
      if (name.endsWith(':free')) continue;
      const anywhere = geographyOf(name) === 'us-gov' ? [] : [`*.${stemOf(withoutGeography(name))}`];
      for (const stem of [stemOf(name), ...anywhere]) {
        const other = byStem.get(stem);
        if (!other || dearness(row) > dearness(other)) byStem.set(stem, row);
      }
    }
    return byStem;
  }
}
