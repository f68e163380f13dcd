import { formatUsd, toUsd } from './money.ts';
import { qualifiedName } from './resource.ts';
import { FOREVER, type Unit } from './schema/budget.ts';
import { SelectorIndex } from './selector-index.ts';
import type { BudgetEntry, LimitEntry, SnapshotConfig, VirtualKeyEntry } from './snapshot.ts';

/** Whose allowance a key draws on. Under `each`, requests with no team, customer or user share the one named "". */
export function subjectOf(budget: BudgetEntry, key: VirtualKeyEntry): string | undefined {
  if (budget.each === undefined) return undefined;
  if (budget.each === 'user') return '';
  return budget.each === 'virtualKey' ? qualifiedName(key) : (key[budget.each] ?? '');
}

/**
 * The allowances of every Budget: one `undefined` if it is shared, otherwise one per subject. Only the ledger
 * knows the users, so under `each: user` there are none here.
 */
export function subjectsByBudget(config: SnapshotConfig): Map<BudgetEntry, Set<string | undefined>> {
  const subjects = new Map(
    config.budgets.map((budget) => [budget, new Set<string | undefined>(budget.each ? [] : [undefined])]),
  );
  const perSubject = config.budgets.filter(({ each }) => each && each !== 'user');
  if (perSubject.length === 0) return subjects;
  const divided = new SelectorIndex(perSubject);
  for (const key of config.virtualKeys) {
    for (const budget of divided.choosing(key)) subjects.get(budget)?.add(subjectOf(budget, key));
  }
  return subjects;
}

/** A ledger amount in the unit that the Budget was written in. */
export const inUnit = (unit: Unit, amount: number): number => (unit === 'usd' ? toUsd(amount) : amount);

export function formatAmount(unit: Unit, amount: number): string {
  if (unit === 'usd') return formatUsd(amount);
  const noun = { requests: 'request', tokens: 'token', concurrent: 'concurrent request' }[unit];
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

const timeOf = (ms: number) => new Date(ms).toISOString().replace('.000Z', 'Z');

/** As in `$700 per 1M, including $200 extra until 2027-01-15T00:00:00Z`. */
export function formatLimit({ unit, max, window, raisedBy }: LimitEntry): string {
  const period = !window ? '' : window.per === FOREVER ? ' in total' : ` per ${window.per}`;
  const extras = raisedBy?.map(
    ({ amount, untilMs }) => `${formatAmount(unit, amount)} extra until ${timeOf(untilMs)}`,
  );
  return formatAmount(unit, max) + period + (extras ? `, including ${extras.join(' and ')}` : '');
}

/** The increases in force, as status and the API show them. */
export const shownExtra = ({ unit, raisedBy }: LimitEntry) =>
  raisedBy?.map(({ amount, untilMs }) => ({ amount: inUnit(unit, amount), until: timeOf(untilMs) }));

/** Above 100 for a limit that was overrun. */
export const percentUsed = (used: number, max: number): number => (max === 0 ? 100 : (used * 100) / max);
