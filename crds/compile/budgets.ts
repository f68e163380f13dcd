import { z } from 'zod';
import { CALENDAR_PERIODS } from '../calendar.ts';
import { durationMs } from '../duration.ts';
import { FOREVER_MS } from '../ledger-layout.ts';
import { modelPatternError } from '../model-list.ts';
import { toNanoUsd } from '../money.ts';
import { qualifiedName } from '../resource.ts';
import {
  type BudgetLimit,
  type BudgetSpec,
  budgetFields,
  budgetLimit,
  FOREVER,
  type Unit,
  unitOf,
} from '../schema/budget.ts';
import type { BudgetEntry, LimitEntry, Window } from '../snapshot.ts';
import { NEEDS } from '../snapshot-needs.ts';
import { userName } from '../user-name.ts';
import type { Candidate, Context } from './context.ts';
import type { Providers } from './providers.ts';
import type { VirtualKeys } from './virtual-keys.ts';
import type { Webhooks } from './webhooks.ts';

const readableLimit = (limit: unknown) =>
  budgetLimit.safeParse(limit).data ?? budgetLimit.safeParse({ ...Object(limit), extra: undefined }).data;

/** What can be read of a broken spec, with the strictest choice for each option that cannot. */
const readablePart = z.object({
  target: budgetFields.target,
  each: budgetFields.each.catch(undefined),
  enforcement: budgetFields.enforcement.catch('hard'),
  lowerOutputCap: budgetFields.lowerOutputCap.catch(undefined),
  calendarAligned: budgetFields.calendarAligned.catch(true),
  timeZone: budgetFields.timeZone.catch('UTC'),
  limits: z.array(z.unknown()).transform((limits) => limits.flatMap((limit) => readableLimit(limit) ?? [])),
  alerts: budgetFields.alerts.catch(undefined),
});

/** A broken Budget lifts no limit: its last good version stays in force, or else what can be read of it. */
export function compileBudgets(
  context: Context,
  providers: Providers,
  keys: VirtualKeys,
  webhooks: Webhooks,
): BudgetEntry[] {
  const served = new Map(
    context.input.previous?.config.budgets.map((entry) => [qualifiedName(entry), entry]),
  );
  return context.candidates('Budget').flatMap((budget) => {
    if (!budget.permitted) return [];
    const spec = budget.spec ?? readablePart.safeParse(budget.resource.spec).data;
    const entry = spec && budgetEntry(budget, spec, providers, keys);
    webhooks.add(budget, spec);
    return (budget.valid ? entry : (served.get(qualifiedName(budget)) ?? entry)) ?? [];
  });
}

function budgetEntry(budget: Candidate<'Budget'>, spec: BudgetSpec, providers: Providers, keys: VirtualKeys) {
  const { target, each, enforcement } = spec;
  const path = ['spec', 'target'];
  budget.checkModels([...path, 'models'], target.models);
  if (target.provider) providers.resolve(budget, target.provider, [...path, 'provider']);
  if (target.models?.length === 0) {
    const message = 'An empty list covers no model, so this Budget limits nothing. Omit it to cover all.';
    budget.verdict.notes.push({ path: [...path, 'models'], message });
  }
  return {
    namespace: budget.namespace,
    name: budget.name,
    keys: keys.selector(budget, target, path),
    user: target.user && (userName(target.user) ?? target.user),
    provider: target.provider,
    models: target.models?.filter((entry) => !modelPatternError(entry)),
    each,
    enforcement,
    lowerOutputCap: spec.lowerOutputCap,
    limits: spec.limits.map((limit) => limitEntry(limit, spec)),
    needs: needsOf(spec),
    alertsAt: spec.alerts && [...new Set(spec.alerts.at)].sort((a, b) => a - b),
  } satisfies BudgetEntry;
}

function needsOf({ target, each, limits }: BudgetSpec): string[] | undefined {
  const needs = [
    ...(limits.some(({ per }) => per === FOREVER) ? [NEEDS.forever] : []),
    ...(each === 'user' || target.user !== undefined ? [NEEDS.perUser] : []),
  ];
  return needs.length > 0 ? needs : undefined;
}

function limitEntry(limit: BudgetLimit, spec: BudgetSpec): LimitEntry {
  const unit = unitOf(limit);
  const amountOf = (given: Partial<Record<Unit, number>>) =>
    unit === 'usd' ? toNanoUsd(given.usd ?? 0) : (given[unit] ?? 0);
  return {
    unit,
    max: amountOf(limit),
    window: limit.per === undefined ? undefined : windowOf(limit.per, spec),
    extra: limit.extra?.map((increase) => ({
      amount: amountOf(increase),
      untilMs: Date.parse(increase.until),
    })),
  };
}

function windowOf(per: string, { calendarAligned, timeZone }: BudgetSpec): Window {
  if (per === FOREVER) return { per, lengthMs: FOREVER_MS };
  const period = calendarAligned ? CALENDAR_PERIODS.find((candidate) => candidate === per) : undefined;
  return period ? { per: period, timeZone } : { per, lengthMs: durationMs(per) };
}
