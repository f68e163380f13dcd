import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { StoredCounter } from '../clients/counters.ts';
import type { KubeClient } from '../clients/kube.ts';
import { type RedisClient, redisTimeMs, withDeadline } from '../clients/redis.ts';
import { WorkLoop } from '../clients/work-loop.ts';
import { subjectsByBudget } from '../crds/allowances.ts';
import { counterId, counterName } from '../crds/ledger-layout.ts';
import { resourceId } from '../crds/resource.ts';
import type { Status } from '../crds/schema/status.ts';
import type { BudgetEntry, SnapshotConfig } from '../crds/snapshot.ts';
import { BudgetEvents } from './budget-events.ts';
import { allowanceOf, limitOnlyStatus, spendStatus } from './budget-status.ts';
import type { ClusterCache } from './cluster-cache.ts';
import { saveCheckpoints, savedCheckpoints } from './saved-spend.ts';
import { SpendReader } from './spend-reader.ts';

const INTERVAL_MS = 2000;

interface SpendOptions {
  kube: KubeClient;
  cache: ClusterCache;
  redis: RedisClient | undefined;
  log: Logger;
  onChange(id: string): void;
}

const idOf = (budget: BudgetEntry) => resourceId({ kind: 'Budget', metadata: budget });

/** Reads what each Budget has used, for its status and its Events. */
export class SpendWatcher {
  readonly #options: SpendOptions;
  readonly #loop: WorkLoop;
  readonly #events: BudgetEvents;
  readonly #reader: SpendReader | undefined;
  #config: SnapshotConfig | undefined;
  #statuses = new Map<string, Status>();

  constructor(options: SpendOptions) {
    this.#options = options;
    this.#events = new BudgetEvents(options.kube);
    this.#reader = options.redis && new SpendReader(options.redis, options.log);
    this.#loop = new WorkLoop('report spend', options.log, () => this.#pass());
  }

  follow(config: SnapshotConfig): void {
    const sameBudgets = JSON.stringify(config.budgets) === JSON.stringify(this.#config?.budgets);
    this.#config = config;
    if (!sameBudgets) this.#loop.request();
  }

  /** Undefined until Redis has been read, so that the checkpoints of an earlier operator stay in place. */
  statusOf(id: string): Status | undefined {
    return this.#statuses.get(id);
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async #pass(): Promise<void> {
    const { redis, cache } = this.#options;
    const config = this.#config as SnapshotConfig;
    if (!redis || !this.#reader)
      return this.#show(
        new Map(config.budgets.map((budget) => [idOf(budget), limitOnlyStatus(budget.limits)])),
      );

    this.#loop.request(INTERVAL_MS);
    const budgets = [...subjectsByBudget(config)].map(([entry, subjects]) => {
      const budget = cache.kinds.Budget.get(entry.namespace, entry.name);
      const saved = savedCheckpoints(budget?.status);
      const counters = entry.limits
        .filter(({ window }) => window)
        .flatMap((limit) =>
          [...subjects].map((subject) => {
            const [id, name] = [counterId(entry, limit, subject), counterName(entry, limit, subject)];
            return { id, name, unit: limit.unit, limit, subject, saved: saved.get(name) };
          }),
        );
      return { entry, budget, counters };
    });
    const nowMs = await withDeadline(redis, redisTimeMs(redis));
    const stored = await this.#reader.read(
      budgets.flatMap(({ counters }) => counters),
      nowMs,
    );
    const readings = budgets.map(({ entry, budget, counters }) => {
      const checkpoints = counters.map(({ id, name, limit, subject }) => {
        const counter = stored.get(id) as StoredCounter;
        return { ...counter, name, allowance: allowanceOf(limit, subject, counter, nowMs) };
      });
      const allowances = checkpoints.map(({ allowance }) => allowance);
      const status = { ...spendStatus(entry.limits, allowances), ...saveCheckpoints(checkpoints) };
      return { entry, budget, allowances, status };
    });
    try {
      await this.#events.announce(
        readings.flatMap(({ budget, allowances }) => (budget ? [{ budget, allowances }] : [])),
      );
    } finally {
      this.#show(new Map(readings.map(({ entry, status }) => [idOf(entry), status])));
    }
  }

  #show(statuses: Map<string, Status>): void {
    const before = this.#statuses;
    this.#statuses = statuses;
    for (const [id, status] of statuses)
      if (!isDeepStrictEqual(status, before.get(id))) this.#options.onChange(id);
  }
}
