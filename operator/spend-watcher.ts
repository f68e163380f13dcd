import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { subjectsByBudget } from '../crds/allowances.ts';
import type { KubeClient } from '../crds/clients/kube.ts';
import { type RedisClient, redisTimeMs, withDeadline } from '../crds/clients/redis.ts';
import { WorkLoop } from '../crds/clients/work-loop.ts';
import { counterId, counterKey } from '../crds/ledger-layout.ts';
import { resourceId } from '../crds/resource.ts';
import type { Status } from '../crds/schema/status.ts';
import type { BudgetEntry, SnapshotConfig } from '../crds/snapshot.ts';
import { BudgetEvents } from './budget-events.ts';
import { allowanceOf, limitOnlyStatus, type StoredCounter, spendStatus } from './budget-status.ts';
import type { ClusterCache } from './cluster-cache.ts';

const INTERVAL_MS = 2000;
const KEYS_PER_READ = 500;
const READ_COUNTERS = `
local rows = {}
for i, key in ipairs(KEYS) do rows[i] = redis.call('HMGET', key, 'used', 'ends', 'spent') end
return rows`;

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
  #config: SnapshotConfig | undefined;
  #statuses = new Map<string, Status>();

  constructor(options: SpendOptions) {
    this.#options = options;
    this.#events = new BudgetEvents(options.kube);
    this.#loop = new WorkLoop('report spend', options.log, () => this.#pass());
  }

  follow(config: SnapshotConfig): void {
    const sameBudgets = JSON.stringify(config.budgets) === JSON.stringify(this.#config?.budgets);
    this.#config = config;
    if (!sameBudgets) this.#loop.request();
  }

  statusOf(id: string): Status | undefined {
    return this.#statuses.get(id);
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async #pass(): Promise<void> {
    const { redis, cache } = this.#options;
    const config = this.#config as SnapshotConfig;
    if (!redis)
      return this.#show(
        new Map(config.budgets.map((budget) => [idOf(budget), limitOnlyStatus(budget.limits)])),
      );

    this.#loop.request(INTERVAL_MS);
    const budgets = [...subjectsByBudget(config)].map(([entry, subjects]) => ({
      entry,
      counters: entry.limits
        .filter(({ window }) => window)
        .flatMap((limit) => [...subjects].map((subject) => ({ limit, subject }))),
    }));
    const keys = budgets.flatMap(({ entry, counters }) =>
      counters.map(({ limit, subject }) => counterKey(counterId(entry, limit, subject))),
    );
    const nowMs = await withDeadline(redis, redisTimeMs(redis));
    const stored = (await readCounters(redis, keys)).values();
    const readings = budgets.map(({ entry, counters }) => ({
      entry,
      budget: cache.kinds.Budget.get(entry.namespace, entry.name),
      allowances: counters.map(({ limit, subject }) =>
        allowanceOf(limit, subject, stored.next().value as StoredCounter, nowMs),
      ),
    }));
    try {
      await this.#events.announce(
        readings.flatMap(({ budget, allowances }) => (budget ? [{ budget, allowances }] : [])),
      );
    } finally {
      this.#show(
        new Map(
          readings.map(({ entry, allowances }) => [idOf(entry), spendStatus(entry.limits, allowances)]),
        ),
      );
    }
  }

  #show(statuses: Map<string, Status>): void {
    const before = this.#statuses;
    this.#statuses = statuses;
    for (const [id, status] of statuses)
      if (!isDeepStrictEqual(status, before.get(id))) this.#options.onChange(id);
  }
}

async function readCounters(redis: RedisClient, keys: string[]): Promise<StoredCounter[]> {
  const counters: StoredCounter[] = [];
  for (let start = 0; start < keys.length; start += KEYS_PER_READ) {
    const some = keys.slice(start, start + KEYS_PER_READ);
    const rows = (await withDeadline(redis, redis.eval(READ_COUNTERS, some.length, some))) as (
      | string
      | null
    )[][];
    counters.push(
      ...rows.map(([used, ends, spent]) => ({
        used: Number(used),
        endsMs: Number(ends),
        spent: Number(spent ?? -1),
      })),
    );
  }
  return counters;
}
