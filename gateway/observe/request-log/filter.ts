import { z } from 'zod';
import { toNanoUsd } from '../../../crds/money.ts';
import { didYouMean } from '../../../crds/suggest.ts';
import { userName } from '../../../crds/user-name.ts';
import { badRequest } from '../../base/errors.ts';
import { isRowId } from '../../base/row-id.ts';
import { type Dialect, type Statement, statement } from './database.ts';

const SERIES_COLUMNS = {
  providers: 'provider',
  models: 'model',
  objects: 'object',
  selected_key_ids: 'selected_key',
  virtual_key_ids: 'virtual_key',
  routing_rule_ids: 'rule',
  routing_engine_used: 'engine',
  team_ids: 'team',
  customer_ids: 'customer',
};

const STATUSES = {
  processing: 'r.status_code = 0',
  success: 'r.status_code BETWEEN 1 AND 399',
  error: 'r.status_code >= 400',
};

const textOf = (maxLength: number) =>
  z
    .string()
    .max(maxLength, `Write at most ${maxLength} characters.`)
    .regex(/^[^\0]*$/, 'Remove the NUL.');
const text = textOf(2000);
export const listOf = <S extends z.ZodType<unknown, string>>(item: S, maxLength = 2000) =>
  textOf(maxLength)
    .transform((all) =>
      all
        .split(',')
        .map((part) => part.trim())
        .filter(Boolean),
    )
    .pipe(z.array(item).min(1, 'Name at least one.').max(100, 'Name at most 100.'));
export const wholeNumber = (min: number, max: number) =>
  z
    .string()
    .transform(Number)
    .refine(
      (value) => Number.isInteger(value) && value >= min && value <= max,
      `Write a whole number from ${min} to ${max}.`,
    );
const amount = z
  .string()
  .transform(Number)
  .refine((value) => value >= 0 && value < 1e15, 'Write a number from 0 up.')
  .optional();
const time = z
  .string()
  // An unescaped "+" of an offset arrives as a space.
  .transform((given) => given.toUpperCase().replace(/ (\d\d:\d\d)$/, '+$1'))
  .pipe(z.iso.datetime({ offset: true, error: 'Write an RFC 3339 time, such as 2026-01-31T09:00:00Z.' }))
  .transform(Date.parse)
  .optional();
const names = listOf(z.string()).optional();

export const filterSchema = z.object({
  ...(Object.fromEntries(Object.keys(SERIES_COLUMNS).map((name) => [name, names])) as Record<
    keyof typeof SERIES_COLUMNS,
    typeof names
  >),
  status: listOf(z.enum(['processing', 'success', 'error'])).optional(),
  status_codes: listOf(wholeNumber(0, 599)).optional(),
  start_time: time,
  end_time: time,
  min_latency: amount,
  max_latency: amount,
  min_tokens: amount,
  max_tokens: amount,
  min_cost: amount,
  max_cost: amount,
  missing_cost_only: z.stringbool({ error: 'Write true or false.' }).optional(),
  content_search: text.optional(),
  request_id: text.optional(),
  // One name, not a list, since a name may hold a comma.
  user: text.transform(userName).optional(),
});

export type Filter = z.output<typeof filterSchema>;

/** A misspelt filter is refused: ignored, it would give totals that look right. */
export function parseQuery<S extends z.ZodObject>(schema: S, query: URLSearchParams): z.output<S> {
  const given: Record<string, string> = {};
  for (const name of new Set(query.keys())) {
    if (!Object.hasOwn(schema.shape, name))
      throw badRequest(
        `${name.slice(0, 100)}: Unknown parameter.${didYouMean(name, Object.keys(schema.shape))}`,
      );
    const value = query.getAll(name).join(',');
    if (value !== '') given[name] = value;
  }
  const { data, error } = schema.safeParse(given);
  const [issue] = error?.issues ?? [];
  if (issue) throw badRequest(`${String(issue.path[0])}: ${issue.message}`, String(issue.path[0]));
  return data as z.output<S>;
}

const likeText = (literal: string) => literal.replace(/[\\%_]/g, '\\$&');
const marks = (values: unknown[]) => values.map(() => '?').join(', ');

const joined = (parts: Statement[], word: 'AND' | 'OR'): Statement => ({
  sql: `(${parts.map(({ sql }) => sql).join(` ${word} `) || 'true'})`,
  params: parts.flatMap(({ params }) => params),
});

function seriesConditions(filter: Filter): Statement[] {
  return Object.entries(SERIES_COLUMNS).flatMap(([name, column]) => {
    const values = filter[name as keyof typeof SERIES_COLUMNS];
    if (!values) return [];
    // A name alone matches in every namespace.
    const bare =
      column === 'virtual_key' || column === 'rule' ? values.filter((value) => !value.includes('/')) : [];
    const suffixes = bare.map((value) => statement(`${column} LIKE ? ESCAPE '\\'`, `%/${likeText(value)}`));
    return [joined([statement(`${column} IN (${marks(values)})`, ...values), ...suffixes], 'OR')];
  });
}

/** The condition on `weir_requests AS r`. */
export function whereOf(filter: Filter, dialect: Dialect, ...more: Statement[]): Statement {
  const parts = [...more];
  const compare = (sql: string, value: number | undefined) =>
    value === undefined || parts.push(statement(sql, value));
  compare('r.ts >= ?', filter.start_time);
  compare('r.ts <= ?', filter.end_time);
  for (const column of ['latency', 'tokens', 'cost'] as const) {
    const stored = (value: number | undefined) => (column === 'cost' && value ? toNanoUsd(value) : value);
    compare(`r.${column} >= ?`, stored(filter[`min_${column}`]));
    compare(`r.${column} <= ?`, stored(filter[`max_${column}`]));
  }
  const series = joined(seriesConditions(filter), 'AND');
  if (series.params.length > 0)
    parts.push(statement(`r.series IN (SELECT id FROM weir_series WHERE ${series.sql})`, ...series.params));

  const { status, status_codes: codes, content_search: search, request_id: requestId } = filter;
  if (status)
    parts.push(
      joined(
        status.map((name) => statement(STATUSES[name])),
        'OR',
      ),
    );
  if (codes) parts.push(statement(`r.status_code IN (${marks(codes)})`, ...codes));
  if (filter.missing_cost_only) parts.push(statement('r.cost IS NULL'));
  if (filter.user !== undefined)
    parts.push(
      statement('(r.ts, r.id) IN (SELECT ts, id FROM weir_request_users WHERE name = ?)', filter.user),
    );
  const ofId =
    dialect === 'sqlite'
      ? 'time_of_row_id(id)'
      : `('x' || left(replace(id::text, '-', ''), 12))::bit(48)::bigint`;
  if (search !== undefined) {
    const like = `${dialect === 'sqlite' ? 'LIKE' : 'ILIKE'} ? ESCAPE '\\'`;
    // The input is JSON, in which quotes and backslashes are escaped.
    const [plain, escaped] = [search, JSON.stringify(search).slice(1, -1)].map(
      (form) => `%${likeText(form)}%`,
    ) as [string, string];
    const found = `SELECT ${ofId}, id FROM weir_contents WHERE input ${like} OR output ${like}`;
    const sql = plain === escaped ? found : `${found} OR input ${like} OR output ${like}`;
    parts.push(
      statement(`(r.ts, r.id) IN (${sql})`, plain, plain, ...(plain === escaped ? [] : [escaped, escaped])),
    );
  }
  if (requestId !== undefined) {
    const own = isRowId(requestId) ? statement(' OR id = ?', requestId) : statement('');
    parts.push(
      statement(
        `(r.ts, r.id) IN (SELECT ${ofId}, id FROM weir_entries WHERE request_id = ?${own.sql})`,
        requestId,
        ...own.params,
      ),
    );
  }
  return joined(parts, 'AND');
}
