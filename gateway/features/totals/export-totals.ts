import { csvHead, csvText } from '../../base/csv.ts';
import { type Database, type Row, statement } from '../../observe/request-log/database.ts';
import { GROUPS, type Group, type Range, sourceOf, type TotalsQuery } from './query.ts';
import { SUM_COLUMNS } from './read-totals.ts';
import { dateOf, SUMS } from './tables.ts';

/** Each step sums its whole range again, so steps are large. */
const ROWS_PER_STEP = 25_000;
const LINES_PER_CHUNK = 500;

/** From the digits of nano-USD, so that nothing is rounded. */
function dollars(nanoUsd: string): string {
  const digits = nanoUsd.padStart(10, '0');
  return `${digits.slice(0, -9)}.${digits.slice(-9)}`;
}

function lineOf(row: Row, groups: readonly Group[]): string {
  const names = groups.map((group) =>
    group === 'day' ? dateOf(Number(row.day)) : csvText(String(row[GROUPS[group]])),
  );
  const sums = SUMS.map((sum) => (sum === 'cost' ? dollars(String(row.sum_cost)) : row[`sum_${sum}`]));
  return `${[...names, ...sums].join(',')}\r\n`;
}

/** Each step goes on after the last one's names. With an offset, a row that arrived meanwhile would repeat another. */
async function* stepsOf(database: Database, query: TotalsQuery, range: Range): AsyncGenerator<Row[]> {
  const columns = (query.group_by ?? []).map((group) => GROUPS[group]);
  const source = sourceOf(query, range);
  for (let after: (string | number)[] = []; ; ) {
    const rows = await database.read(
      statement(
        `SELECT ${columns}, ${SUM_COLUMNS} ${source.sql}
        ${after.length > 0 ? `AND (${columns}) > (${after.map(() => '?')})` : ''}
        GROUP BY ${columns} ORDER BY ${columns} LIMIT ${ROWS_PER_STEP}`,
        ...source.params,
        ...after,
      ),
    );
    yield rows;
    const last = rows[ROWS_PER_STEP - 1];
    if (!last) return;
    after = columns.map((column) => last[column] as string | number);
  }
}

/** The CSV, oldest day first. Without `group_by` it has every column. */
export async function* exportTotals(
  database: Database,
  query: TotalsQuery,
  range: Range,
): AsyncGenerator<string> {
  const groups = query.group_by ?? (Object.keys(GROUPS) as Group[]);
  const days = await database.read(
    statement(
      'SELECT DISTINCT day FROM weir_totals WHERE day BETWEEN ? AND ? ORDER BY day',
      range.first,
      range.last,
    ),
  );
  yield csvHead([...groups, ...SUMS.map((sum) => (sum === 'cost' ? 'cost_usd' : sum))]);
  const ranges = groups.includes('day')
    ? days.map(({ day }) => ({ first: Number(day), last: Number(day) }))
    : [range];
  for (const part of ranges)
    for await (const rows of stepsOf(database, { ...query, group_by: groups }, part))
      for (let start = 0; start < rows.length; start += LINES_PER_CHUNK)
        yield rows
          .slice(start, start + LINES_PER_CHUNK)
          .map((row) => lineOf(row, groups))
          .join('');
}
