import { DAY_MS } from '../../observe/request-log/write-rows.ts';

export const SUMS = [
  'requests',
  'input_tokens',
  'cached_tokens',
  'output_tokens',
  'cost',
  'estimated',
  'unpriced',
] as const;

/** `cost` is in nano-USD. */
export type Sums = Record<(typeof SUMS)[number], number>;

const TEXTS = ['virtual_key', 'team', 'customer', 'provider', 'model'] as const;

/**
 * `weir_totals` is `weir_user_totals` summed over users. With it, a question that is not about users does not
 * read a row for each of them.
 */
export const TABLES = {
  weir_totals: { texts: TEXTS, sums: SUMS },
  weir_user_totals: { texts: ['user_name', ...TEXTS], sums: SUMS },
  weir_rule_totals: { texts: ['rule'], sums: ['hits'] },
} as const;

export type TableName = keyof typeof TABLES;

/** An amount to add to one row. `texts` and `sums` are in the order of the table's columns. */
export interface Increment {
  day: number;
  texts: string[];
  sums: number[];
  lastMs: number;
}

export const dayOf = (timeMs: number): number => Math.floor(timeMs / DAY_MS);
export const dateOf = (day: number): string => new Date(day * DAY_MS).toISOString().slice(0, 10);

/** Increments to the same row become one. */
export class Tally {
  readonly rows = new Map<string, Increment>();

  /** Keeps `sums`, and changes it later. */
  add(texts: string[], sums: number[], atMs: number): void {
    const day = dayOf(atMs);
    const key = `${day}\n${texts.join('\n')}`;
    const row = this.rows.get(key);
    if (!row) return void this.rows.set(key, { day, texts, sums, lastMs: atMs });
    for (let index = 0; index < sums.length; index++) (row.sums[index] as number) += sums[index] as number;
    row.lastMs = Math.max(row.lastMs, atMs);
  }
}
