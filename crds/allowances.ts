import { formatUsd, toUsd } from './money.ts';
import { qualifiedName } from './resource.ts';
import type { Unit } from './schema/budget.ts';
import { SelectorIndex } from './selector-index.ts';
import type { BudgetEntry, LimitEntry, SnapshotConfig, VirtualKeyEntry } from './snapshot.ts';

/** Whose allowance a key draws on. Under `each`, keys with no team or customer share the one named "". */
export function subjectOf(budget: BudgetEntry, key: VirtualKeyEntry): string | undefined {
  if (budget.each === undefined) return undefined;
  return budget.each === 'virtualKey' ? qualifiedName(key) : (key[budget.each] ?? '');
}

/** The allowances of every Budget: one `undefined` if it is shared, otherwise one per subject. */
export function subjectsByBudget(config: SnapshotConfig): Map<BudgetEntry, Set<string | undefined>> {
  const subjects = new Map(
    config.budgets.map((budget) => [budget, new Set<string | undefined>(budget.each ? [] : [undefined])]),
  );
  const perSubject = config.budgets.filter((budget) => budget.each);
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

export const formatLimit = ({ unit, max, window }: LimitEntry): string =>
  formatAmount(unit, max) + (window ? ` per ${window.per}` : '');

/** Above 100 for a limit that was overrun. */
export const percentUsed = (used: number, max: number): number => (max === 0 ? 100 : (used * 100) / max);
