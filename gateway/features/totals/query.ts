import { z } from 'zod';
import { userName } from '../../../crds/user-name.ts';
import { badRequest } from '../../base/errors.ts';
import { type Statement, statement } from '../../observe/request-log/database.ts';
import { listOf, wholeNumber } from '../../observe/request-log/filter.ts';
import { dateOf, dayOf } from './tables.ts';

/** What can be grouped by, and its column. */
export const GROUPS = {
  day: 'day',
  key: 'virtual_key',
  team: 'team',
  customer: 'customer',
  user: 'user_name',
  provider: 'provider',
  model: 'model',
} as const;

export type Group = keyof typeof GROUPS;

const FILTERS = {
  virtual_key_ids: 'virtual_key',
  team_ids: 'team',
  customer_ids: 'customer',
  providers: 'provider',
  models: 'model',
} as const;

const date = z.iso
  .date({ error: 'Write a date, such as 2026-01-31.' })
  .transform((text) => dayOf(Date.parse(text)))
  .optional();
/** Long enough for a page of the longest names of keys. */
const names = listOf(z.string(), 10_000).optional();

export const rangeSchema = z.object({ start_date: date, end_date: date });

export const exportSchema = rangeSchema.extend({
  group_by: listOf(z.enum(Object.keys(GROUPS) as Group[]))
    .transform((groups) => [...new Set(groups)])
    .optional(),
  virtual_key_ids: names,
  team_ids: names,
  customer_ids: names,
  providers: names,
  models: names,
  // One name, not a list, since a name may hold a comma.
  user: z.string().transform(userName).optional(),
});

export const pageSchema = exportSchema.extend({
  limit: wholeNumber(1, 1000).default(100),
  offset: wholeNumber(0, 1e9).default(0),
});

export type TotalsQuery = z.output<typeof exportSchema> & { namespace?: string };

/** In days since 1970, both included. */
export interface Range {
  first: number;
  last: number;
}

/** By default, from the start of the last day's month until today. */
export function rangeOf({ start_date, end_date }: z.output<typeof rangeSchema>, nowMs: number): Range {
  const last = end_date ?? Math.max(dayOf(nowMs), start_date ?? 0);
  const first = start_date ?? dayOf(Date.parse(dateOf(last).slice(0, 7)));
  if (first > last) throw badRequest('start_date: Write a date that is not after end_date.', 'start_date');
  return { first, last };
}

/** The FROM and WHERE clauses. */
export function sourceOf(query: TotalsQuery, { first, last }: Range): Statement {
  const parts = [statement('day BETWEEN ? AND ?', first, last)];
  for (const [name, column] of Object.entries(FILTERS)) {
    const values = query[name as keyof typeof FILTERS];
    if (!values) continue;
    // As in the request log, a key's name alone matches in every namespace.
    const bare = column === 'virtual_key' ? values.filter((value) => !value.includes('/')) : [];
    const tests = [
      `${column} IN (${values.map(() => '?')})`,
      ...bare.map(() => `${column} LIKE ? ESCAPE '\\'`),
    ];
    const patterns = bare.map((value) => `%/${value.replace(/[\\%_]/g, '\\$&')}`);
    parts.push(statement(`(${tests.join(' OR ')})`, ...values, ...patterns));
  }
  if (query.namespace) parts.push(statement('virtual_key LIKE ?', `${query.namespace}/%`));
  if (query.user !== undefined) parts.push(statement('user_name = ?', query.user));
  const table =
    query.user !== undefined || query.group_by?.includes('user') ? 'weir_user_totals' : 'weir_totals';
  return {
    sql: `FROM ${table} WHERE ${parts.map(({ sql }) => sql).join(' AND ')}`,
    params: parts.flatMap(({ params }) => params),
  };
}
