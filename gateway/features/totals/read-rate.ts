import { z } from 'zod';
import { ModelList } from '../../../crds/model-list.ts';
import { toUsd } from '../../../crds/money.ts';
import { qualifiedName } from '../../../crds/resource.ts';
import { GatewayError } from '../../base/errors.ts';
import type { Config } from '../../config/config.ts';
import type { DailyRate } from '../../observe/log-shapes.ts';
import { type Database, statement } from '../../observe/request-log/database.ts';
import { DAY_MS } from '../../observe/request-log/write-rows.ts';
import { sourceOf } from './query.ts';
import { dayOf } from './tables.ts';

const DAYS = 7;
const LEAST_SPAN_MS = 3_600_000;

export const rateSchema = z.object({
  budget: z.string("Write a Budget's namespace/name."),
  subject: z.string().default(''),
});

/** What the calls that an allowance covers have used in a day, since the first of the last week's days with any. */
export async function readRate(
  database: Database,
  config: Config | undefined,
  { budget: id, subject }: z.output<typeof rateSchema>,
  nowMs: number,
): Promise<DailyRate> {
  const budget = config?.snapshot.config.budgets.find((entry) => qualifiedName(entry) === id);
  if (!config || !budget) throw new GatewayError(404, 'not_found_error', 'There is no such Budget.');
  const whose = { ...budget.keys, user: budget.user };
  if (budget.each) whose[budget.each] = subject;
  const only = (name: string | undefined) => (name === undefined ? undefined : [name]);
  const source = sourceOf(
    {
      namespace: whose.namespace,
      virtual_key_ids: only(whose.virtualKey),
      team_ids: only(whose.team),
      customer_ids: only(whose.customer),
      providers: only(budget.provider),
      user: whose.user,
    },
    { first: dayOf(nowMs) - DAYS, last: dayOf(nowMs) },
  );
  const all = await database.read(
    statement(
      `SELECT provider, model, min(day) AS first_day, CAST(sum(cost) AS text) AS cost, sum(requests) AS requests,
        sum(input_tokens + output_tokens) AS tokens ${source.sql} GROUP BY provider, model`,
      ...source.params,
    ),
  );
  const models = budget.models && new ModelList(budget.models);
  const rows = all.filter(({ provider, model }) => {
    if (!models) return true;
    // The totals have upstream names, and a Budget may use an alias.
    const aliases = config.providers
      .get(String(provider))
      ?.entry.models.filter(({ upstream }) => upstream === model);
    const names = [String(model), ...(aliases ?? []).map(({ name }) => name)];
    return names.some((name) => models.has(name) || models.has(`${provider}/${name}`));
  });
  const sinceMs = rows.reduce((first, row) => Math.min(first, Number(row.first_day) * DAY_MS), nowMs);
  const days = Math.max(LEAST_SPAN_MS, nowMs - sinceMs) / DAY_MS;
  const daily = (column: string) => rows.reduce((sum, row) => sum + Number(row[column]), 0) / days;
  return { usd: toUsd(daily('cost')), tokens: daily('tokens'), requests: daily('requests') };
}
