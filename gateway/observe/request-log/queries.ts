import { z } from 'zod';
import { toUsd } from '../../../crds/money.ts';
import { isRowId, timeOfRowId } from '../../base/row-id.ts';
import type { LogEntry, LogPage, LogStats } from '../log-shapes.ts';
import { type Database, type Statement, statement } from './database.ts';
import { type Filter, filterSchema, whereOf, wholeNumber } from './filter.ts';

const order = z.enum(['asc', 'desc']).default('desc');

export const pageSchema = filterSchema.extend({
  limit: wholeNumber(1, 1000).default(50),
  offset: wholeNumber(0, 100_000_000).default(0),
  sort_by: z.enum(['timestamp', 'latency', 'tokens', 'cost']).default('timestamp'),
  order,
});
type PageQuery = z.output<typeof pageSchema>;

export const exportSchema = filterSchema.extend({ order });

const EXPORT_STEP = 1000;

/** The narrow table picks the rows, and only then are their entries fetched. */
async function readEntries(
  database: Database,
  where: Statement,
  { limit, offset, sort_by: sortBy, order }: Pick<PageQuery, 'limit' | 'offset' | 'sort_by' | 'order'>,
): Promise<LogEntry[]> {
  const value = { timestamp: '', latency: 'r.latency', tokens: 'r.tokens', cost: 'coalesce(r.cost, -1)' }[
    sortBy
  ];
  const sorting = [value, 'r.ts', 'r.id']
    .filter(Boolean)
    .map((column) => `${column} ${order}`)
    .join(', ');
  const rows = await database.read(
    statement(
      `SELECT e.entry FROM (
        SELECT r.ts, r.id, r.latency, r.tokens, r.cost FROM weir_requests r WHERE ${where.sql}
        ORDER BY ${sorting} LIMIT ? OFFSET ?
      ) r JOIN weir_entries e ON e.id = r.id ORDER BY ${sorting}`,
      ...where.params,
      limit,
      offset,
    ),
  );
  return rows.map(({ entry }) => JSON.parse(String(entry)));
}

async function readStats(database: Database, where: Statement): Promise<LogStats> {
  const [row = {}] = await database.read(
    statement(
      `SELECT count(*) AS requests, count(*) FILTER (WHERE status_code = 0) AS open,
        count(*) FILTER (WHERE status_code >= 400) AS errors,
        sum(latency) AS latency, sum(tokens) AS tokens, sum(cost) AS cost, sum(saved) AS saved
      FROM weir_requests r WHERE ${where.sql}`,
      ...where.params,
    ),
  );
  const ended = Number(row.requests) - Number(row.open);
  return {
    total_requests: Number(row.requests),
    success_rate: ended && (100 * (ended - Number(row.errors))) / ended,
    average_latency: ended && Number(row.latency) / ended,
    total_tokens: Number(row.tokens),
    total_cost: toUsd(Number(row.cost)),
    total_saved: toUsd(Number(row.saved)),
  };
}

export async function readPage(database: Database, query: PageQuery): Promise<LogPage> {
  const where = whereOf(query, database.dialect);
  const { limit, offset, sort_by, order } = query;
  const [logs, stats] = await Promise.all([readEntries(database, where, query), readStats(database, where)]);
  return { logs, pagination: { limit, offset, sort_by, order, total_count: stats.total_requests }, stats };
}

/** Every matching row in order of time, a step at a time. Rows that arrive meanwhile shift nothing. */
export async function* readAll(
  database: Database,
  query: Filter & Pick<PageQuery, 'order'>,
): AsyncGenerator<LogEntry[]> {
  const { order } = query;
  for (let after: Statement[] = []; ; ) {
    const where = whereOf(query, database.dialect, ...after);
    const entries = await readEntries(database, where, {
      limit: EXPORT_STEP,
      offset: 0,
      sort_by: 'timestamp',
      order,
    });
    yield entries;
    const last = entries[EXPORT_STEP - 1];
    if (!last) return;
    after = [statement(`(r.ts, r.id) ${order === 'asc' ? '>' : '<'} (?, ?)`, timeOfRowId(last.id), last.id)];
  }
}

/** By the row's id, or else the latest with this `x-request-id`. */
export async function readEntry(database: Database, id: string): Promise<LogEntry | undefined> {
  for (const column of isRowId(id) ? ['id', 'request_id'] : ['request_id']) {
    const [row] = await database.read(
      statement(
        `SELECT entry, input, output FROM weir_entries e LEFT JOIN weir_contents c ON c.id = e.id
        WHERE e.${column} = ? ORDER BY e.id DESC LIMIT 1`,
        id.replaceAll('\0', ''),
      ),
    );
    if (!row) continue;
    const { entry, input, output } = row;
    return { ...JSON.parse(String(entry)), content: input === null ? undefined : { input, output } };
  }
  return undefined;
}

/** Values that filters can be given. */
export async function readFilterData(database: Database): Promise<Record<string, string[]>> {
  const columns = {
    providers: 'provider',
    models: 'model',
    virtual_keys: 'virtual_key',
    teams: 'team',
    customers: 'customer',
    objects: 'object',
  };
  const data: Record<string, string[]> = {};
  for (const [name, column] of Object.entries(columns)) {
    const rows = await database.read(
      statement(
        `SELECT DISTINCT ${column} AS value FROM weir_series WHERE ${column} <> '' ORDER BY 1 LIMIT 1000`,
      ),
    );
    data[name] = rows.map(({ value }) => String(value));
  }
  return data;
}
