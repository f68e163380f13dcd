import type { z } from 'zod';
import { toUsd } from '../../../crds/money.ts';
import type { RuleHits, TotalFigures, TotalsPage } from '../../observe/log-shapes.ts';
import { type Database, type Row, statement } from '../../observe/request-log/database.ts';
import { GROUPS, type pageSchema, type Range, sourceOf } from './query.ts';
import { dateOf, SUMS } from './tables.ts';

/** As text, since a sum of nano-USD can pass what a double holds exactly. */
export const SUM_COLUMNS = SUMS.map((sum) => `CAST(sum(${sum}) AS text) AS sum_${sum}`).join(', ');

function figuresOf(row: Row | undefined, prefix: 'sum' | 'all'): TotalFigures {
  const sums = Object.fromEntries(SUMS.map((sum) => [sum, Number(row?.[`${prefix}_${sum}`] ?? 0)]));
  return { ...sums, cost: toUsd(sums.cost ?? 0) } as TotalFigures;
}

const timeOf = (ms: unknown) => new Date(Number(ms)).toISOString();

/** The newest day first, then the dearest. */
export async function readPage(
  database: Database,
  query: z.output<typeof pageSchema>,
  range: Range,
): Promise<TotalsPage> {
  const { group_by: groups = ['day'], limit, offset } = query;
  const columns = groups.map((group) => GROUPS[group]).join(', ');
  const source = sourceOf(query, range);
  const page = (skipped: number) =>
    database.read(
      statement(
        `SELECT ${columns}, ${SUM_COLUMNS}, max(last_ms) AS last_ms, count(*) OVER () AS total_count,
          ${SUMS.map((sum) => `CAST(sum(sum(${sum})) OVER () AS text) AS all_${sum}`).join(', ')}
        ${source.sql} GROUP BY ${columns}
        ORDER BY ${groups.includes('day') ? 'day DESC, ' : ''} sum(cost) DESC, ${columns} LIMIT ? OFFSET ?`,
        ...source.params,
        limit,
        skipped,
      ),
    );
  const rows = await page(offset);
  const [any] = rows.length === 0 && offset > 0 ? await page(0) : rows;
  return {
    start_date: dateOf(range.first),
    end_date: dateOf(range.last),
    scope: database.dialect === 'sqlite' ? 'replica' : 'all',
    totals: rows.map((row) => ({
      ...Object.fromEntries(
        groups.map((group) => [group, group === 'day' ? dateOf(Number(row.day)) : row[GROUPS[group]]]),
      ),
      ...figuresOf(row, 'sum'),
      last_used: timeOf(row.last_ms),
    })),
    sum: figuresOf(any, 'all'),
    pagination: { limit, offset, total_count: Number(any?.total_count ?? 0) },
  };
}

export async function readRuleHits(database: Database, { first, last }: Range): Promise<RuleHits[]> {
  const rows = await database.read(
    statement(
      `SELECT rule, sum(hits) AS hits, max(last_ms) AS last_ms FROM weir_rule_totals
      WHERE day BETWEEN ? AND ? GROUP BY rule ORDER BY rule`,
      first,
      last,
    ),
  );
  return rows.map((row) => ({
    rule: String(row.rule),
    hits: Number(row.hits),
    last_hit: timeOf(row.last_ms),
  }));
}
