import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { StoredCounter } from '../clients/counters.ts';
import type { KubeClient } from '../clients/kube.ts';
import { type RedisClient, redisTimeMs, withDeadline } from '../clients/redis.ts';
import { WorkLoop } from '../clients/work-loop.ts';
import { subjectsByBudget } from '../crds/allowances.ts';
import { limitsAt } from '../crds/extra.ts';
import { counterId, counterName } from '../crds/ledger-layout.ts';
import { resourceId } from '../crds/resource.ts';
import type { Status } from '../crds/schema/status.ts';
import type { BudgetEntry, LimitEntry, SnapshotConfig } from '../crds/snapshot.ts';
import { BudgetEvents } from './budget-events.ts';
import { type Allowance, allowanceOf, limitOnlyStatus, spendStatus } from './budget-status.ts';
import type { ClusterCache } from './cluster-cache.ts';
import { saveCheckpoints, savedCheckpoints } from './saved-spend.ts';
import { SpendReader } from './spend-reader.ts';
import { WatchedUsers } from './watched-users.ts';

const INTERVAL_MS = 2000;
/** An Event for each of a Budget's users would flood the API server. */
const ANNOUNCED_USERS = 100;

interface SpendOptions {
  kube: KubeClient;
  cache: ClusterCache;
  redis: RedisClient | undefined;
  log: Logger;
  onChange(id: string): void;
}

const idOf = (budget: BudgetEntry) => resourceId({ kind: 'Budget', metadata: budget });

const announcedUsers = (allowances: Allowance[]) =>
  allowances.toSorted((a, b) => b.percent - a.percent).slice(0, ANNOUNCED_USERS);

/** Reads what each Budget has used, for its status and its Events. */
export class SpendWatcher {
  readonly #options: SpendOptions;
  readonly #loop: WorkLoop;
  readonly #events: BudgetEvents;
  readonly #reader: SpendReader | undefined;
  readonly #users: WatchedUsers | undefined;
  #config: SnapshotConfig | undefined;
  #statuses = new Map<string, Status>();

  constructor(options: SpendOptions) {
    this.#options = options;
    this.#events = new BudgetEvents(options.kube);
    this.#reader = options.redis && new SpendReader(options.redis, options.log);
    this.#users = options.redis && new WatchedUsers(options.redis);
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
    if (!redis || !this.#reader) return this.#showLimits(config);

    this.#loop.request(INTERVAL_MS);
    const nowMs = await withDeadline(redis, redisTimeMs(redis));
    const budgets = await Promise.all(
      [...subjectsByBudget(config)].map(async ([entry, subjects]) => {
        const budget = cache.kinds.Budget.get(entry.namespace, entry.name);
        const limits = limitsAt(entry, nowMs);
        return {
          entry,
          budget,
          limits,
          ...(await this.#countersOf(entry, limits, subjects, budget?.status)),
        };
      }),
    );
    const stored = await this.#reader.read(
      budgets.flatMap(({ counters }) => counters),
      nowMs,
    );
    this.#users?.endPass();
    const readings = budgets.map(({ entry, budget, limits, counters, unread }) => {
      const checkpoints = counters.map(({ id, name, limit, subject }) => {
        const counter = stored.get(id) as StoredCounter;
        return { ...counter, name, allowance: allowanceOf(limit, subject, counter, nowMs) };
      });
      const allowances = checkpoints.map(({ allowance }) => allowance);
      const status = { ...spendStatus(limits, allowances), ...saveCheckpoints(checkpoints, unread) };
      return {
        entry,
        budget,
        allowances: entry.each === 'user' ? announcedUsers(allowances) : allowances,
        status,
      };
    });
    try {
      await this.#events.announce(
        readings.flatMap(({ budget, allowances }) => (budget ? [{ budget, allowances }] : [])),
      );
    } finally {
      this.#show(new Map(readings.map(({ entry, status }) => [idOf(entry), status])));
    }
  }

  async #countersOf(
    entry: BudgetEntry,
    limits: LimitEntry[],
    known: Set<string | undefined>,
    status: Status | undefined,
  ) {
    const saved = savedCheckpoints(status);
    const counters = [];
    let unread = 0;
    for (const limit of limits.filter(({ window }) => window)) {
      const watched = entry.each === 'user' ? await this.#users?.of(entry, limit, saved.keys()) : undefined;
      unread += watched?.unread ?? 0;
      for (const subject of watched?.subjects ?? known) {
        const [id, name] = [counterId(entry, limit, subject), counterName(entry, limit, subject)];
        counters.push({ id, name, unit: limit.unit, limit, subject, saved: saved.get(name) });
      }
    }
    return { counters, unread };
  }

  /** Without Redis there is no spend to read, and only the end of an extra changes a status. */
  #showLimits({ budgets }: SnapshotConfig): void {
    const current = budgets.map((budget) => ({ id: idOf(budget), limits: limitsAt(budget, Date.now()) }));
    if (current.some(({ limits }) => limits.some(({ raisedBy }) => raisedBy)))
      this.#loop.request(INTERVAL_MS);
    this.#show(new Map(current.map(({ id, limits }) => [id, limitOnlyStatus(limits)])));
  }

  #show(statuses: Map<string, Status>): void {
    const before = this.#statuses;
    this.#statuses = statuses;
    for (const [id, status] of statuses)
      if (!isDeepStrictEqual(status, before.get(id))) this.#options.onChange(id);
  }
}
