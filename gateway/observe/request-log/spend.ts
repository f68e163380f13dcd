import { z } from 'zod';
import { durationMs } from '../../../crds/duration.ts';
import { toUsd } from '../../../crds/money.ts';
import { badRequest } from '../../base/errors.ts';
import type { SpendGroup } from '../log-shapes.ts';
import { type Database, statement } from './database.ts';
import { filterSchema, listOf, whereOf } from './filter.ts';

const MAX_GROUPS = 50_000;
const COLUMNS = {
  time: 'g.bucket',
  team: 's.team',
  customer: 's.customer',
  key: 's.virtual_key',
  user: 'g.user_name',
  provider: 's.provider',
  model: 's.model',
};
const USER_OF_ROW = `coalesce((SELECT name FROM weir_request_users u WHERE u.ts = r.ts AND u.id = r.id), '')`;

export const spendSchema = filterSchema.extend({
  group_by: listOf(z.enum(['time', 'team', 'customer', 'key', 'user', 'provider', 'model'])).default([]),
  interval: z
    .string()
    .regex(/^[1-9]\d{0,3}[smhd]$/, 'Write a duration in s, m, h or d, such as 15m.')
    .transform(durationMs)
    .prefault('1h'),
});

/** By time, then dearest first. Intervals are aligned in UTC. */
export async function readSpend(
  database: Database,
  query: z.output<typeof spendSchema>,
): Promise<SpendGroup[]> {
  const names = [...new Set(query.group_by)];
  const byTime = names.includes('time');
  const where = whereOf(query, database.dialect);
  const parts = [
    'series',
    ...(byTime ? [`ts - ts % ${query.interval} AS bucket`] : []),
    ...(names.includes('user') ? [`${USER_OF_ROW} AS user_name`] : []),
  ];
  // Totals per series come first, so that the join sees few rows.
  const rows = await database.read(
    statement(
      `SELECT ${names.map((name) => `${COLUMNS[name]} AS "${name}", `).join('')}
        sum(requests) AS requests, sum(open) AS open, sum(errors) AS errors,
        sum(latency) AS latency, sum(tokens) AS tokens, sum(cost) AS cost
      FROM (
        SELECT ${parts.join(', ')}, count(*) AS requests,
          count(*) FILTER (WHERE status_code = 0) AS open, count(*) FILTER (WHERE status_code >= 400) AS errors,
          sum(latency) AS latency, sum(tokens) AS tokens, coalesce(sum(cost), 0) AS cost
        FROM weir_requests r WHERE ${where.sql} GROUP BY ${parts.map((_part, index) => index + 1).join(', ')}
      ) g JOIN weir_series s ON s.id = g.series
      ${names.length > 0 ? `GROUP BY ${names.map((name) => COLUMNS[name]).join(', ')}` : ''}
      ORDER BY ${byTime ? 'g.bucket, ' : ''} sum(cost) DESC, 1 LIMIT ${MAX_GROUPS + 1}`,
      ...where.params,
    ),
  );
  if (rows.length > MAX_GROUPS)
    throw badRequest(
      `group_by: That makes over ${MAX_GROUPS} groups. Narrow the filters, or lengthen the interval.`,
      'group_by',
    );
  return rows.map(({ requests, open, errors, latency, tokens, cost, time, ...group }) => ({
    ...(byTime && { time: new Date(Number(time)).toISOString() }),
    ...group,
    requests: Number(requests),
    errors: Number(errors),
    tokens: Number(tokens),
    cost: toUsd(Number(cost)),
    average_latency: Number(latency) / Math.max(1, Number(requests) - Number(open)),
  }));
}
