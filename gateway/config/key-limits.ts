import { subjectOf } from '../../crds/allowances.ts';
import { firstExtraEnd, limitsAt } from '../../crds/extra.ts';
import { counterId } from '../../crds/ledger-layout.ts';
import type { ModelList } from '../../crds/model-list.ts';
import type { BudgetEntry, KeySelector, LimitEntry, VirtualKeyEntry } from '../../crds/snapshot.ts';
import type { Counter } from '../ledger/ledger.ts';
import { listsModel, type Model } from '../providers/provider.ts';

export type ModelNames = Pick<Model, 'name' | 'upstream'>;

export interface Budget {
  entry: BudgetEntry;
  keys: KeySelector;
  models: ModelList | undefined;
}

export const counterOf = (budget: BudgetEntry, limit: LimitEntry, subject: string | undefined): Counter => ({
  id: counterId(budget, limit, subject),
  budget,
  limit,
  subject,
});

/** The limits of the Budgets that choose one key. */
export class KeyLimits {
  /** Those under `each: user`. */
  readonly perUser: readonly LimitEntry[];
  readonly #key: VirtualKeyEntry;
  readonly #budgets: readonly Budget[];
  readonly #dependsOnUser: boolean;
  /** As for a request that names no user. */
  #limits: { budget: Budget; counter: Counter }[] = [];
  /** When an extra ends. Without one the clock is never read. */
  #validUntilMs: number | undefined;
  #lastAsked: { provider: string | undefined; model: ModelNames; counters: readonly Counter[] } | undefined;

  constructor(key: VirtualKeyEntry, budgets: readonly Budget[]) {
    this.#key = key;
    this.#budgets = budgets;
    this.perUser = budgets.flatMap(({ entry }) => (entry.each === 'user' ? entry.limits : []));
    this.#dependsOnUser = this.perUser.length > 0 || budgets.some(({ entry }) => entry.user !== undefined);
    this.#build();
  }

  get isEmpty(): boolean {
    return this.#budgets.length === 0;
  }

  /** Every limit on a call to this model. Without a provider, those that apply to any. */
  forCall(provider: string | undefined, model: ModelNames, user: string | undefined): readonly Counter[] {
    this.#endExtras();
    return this.#forUser(this.#forModel(provider, model), user);
  }

  /** Every limit on any call for this user. */
  all(user: string | undefined): readonly Counter[] {
    this.#endExtras();
    return this.#forUser(
      this.#limits.map(({ counter }) => counter),
      user,
    );
  }

  #endExtras(): void {
    if (this.#validUntilMs !== undefined && Date.now() >= this.#validUntilMs) this.#build();
  }

  #build(): void {
    const nowMs = Date.now();
    this.#limits = this.#budgets
      .flatMap((budget) =>
        limitsAt(budget.entry, nowMs).map((limit) => ({
          budget,
          counter: counterOf(budget.entry, limit, subjectOf(budget.entry, this.#key)),
        })),
      )
      // Money first: when several limits refuse, that is the one that waiting will not cure.
      .sort((a, b) => Number(b.counter.limit.unit === 'usd') - Number(a.counter.limit.unit === 'usd'));
    const endMs = firstExtraEnd(this.#limits.map(({ counter }) => counter.limit));
    this.#validUntilMs = Number.isFinite(endMs) ? endMs : undefined;
    this.#lastAsked = undefined;
  }

  #forModel(provider: string | undefined, model: ModelNames): readonly Counter[] {
    const last = this.#lastAsked;
    if (last && last.model === model && last.provider === provider) return last.counters;
    const counters: Counter[] = [];
    for (const { budget, counter } of this.#limits) {
      const { entry, models } = budget;
      if (entry.provider !== undefined && entry.provider !== provider) continue;
      const prefixed = () => ({
        name: `${provider}/${model.name}`,
        upstream: `${provider}/${model.upstream}`,
      });
      if (!models || listsModel(models, model) || listsModel(models, prefixed())) counters.push(counter);
    }
    this.#lastAsked = { provider, model, counters };
    return counters;
  }

  #forUser(counters: readonly Counter[], user: string | undefined): readonly Counter[] {
    if (!this.#dependsOnUser) return counters;
    return counters
      .filter(({ budget }) => budget.user === undefined || budget.user === user)
      .map((counter) =>
        user && counter.budget.each === 'user' ? counterOf(counter.budget, counter.limit, user) : counter,
      );
  }
}
