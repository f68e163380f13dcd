import { hash } from 'node:crypto';
import { WorkLoop } from '../../../clients/work-loop.ts';
import { COUNTER_SLACK_MS } from '../../../crds/ledger-layout.ts';
import { qualifiedName } from '../../../crds/resource.ts';
import { BoundedMap } from '../../base/bounded-map.ts';
import type { Counter, CounterState } from '../../ledger/ledger.ts';
import type { Services } from '../../request/services.ts';
import { FOREVER } from '../../stores/record-store.ts';
import { alertOf } from './message.ts';
import type { Outbox } from './outbox.ts';
import { type Announced, dueThresholds, withAnnounced } from './thresholds.ts';

/** An `Announced` for each counter and window. */
const COLLECTION = 'alerts-announced:1';
const GATHER_MS = 100;
const RETRY_MS = 500;
const CLAIM_MS = 10_000;
const MAX_COUNTERS = 100_000;

interface Touched {
  counter: Counter;
  refused: boolean;
}

/**
 * Reads the counters that requests have touched, and queues the alerts that are due. It goes by a counter's
 * level, not by the charge that crossed a threshold, so the next request makes up for a gateway that died.
 */
export class Announcer {
  readonly #services: Services;
  readonly #outbox: Outbox;
  readonly #loop: WorkLoop;
  readonly #known = new BoundedMap<string, Announced>(MAX_COUNTERS);
  /** By counter id, the size of the limit that refused a request, if one did. */
  readonly #touched = new BoundedMap<string, number | undefined>(MAX_COUNTERS);
  readonly #counterWith: (id: string) => Counter | undefined;

  constructor(services: Services, outbox: Outbox, counterWith: (id: string) => Counter | undefined) {
    this.#services = services;
    this.#outbox = outbox;
    this.#counterWith = counterWith;
    this.#loop = new WorkLoop('check Budgets for alerts', services.log, () => this.#pass());
  }

  check(id: string, refusedAtMax?: number, delayMs = GATHER_MS): void {
    if (this.#touched.size === 0) this.#loop.request(delayMs);
    this.#touched.set(id, refusedAtMax ?? this.#touched.get(id));
  }

  async close(): Promise<void> {
    await this.#loop.stop();
    await this.#pass().catch(() => {});
  }

  async #pass(): Promise<void> {
    const all = [...this.#touched].flatMap(([id, refusedAtMax]) => {
      const counter = this.#counterWith(id);
      return counter ? [{ counter, refused: refusedAtMax === counter.limit.max }] : [];
    });
    this.#touched.clear();
    if (all.length === 0) return;
    const left = new Set(all);
    try {
      const reading = await this.#services.ledger.read(all.map(({ counter }) => counter));
      // The ledger reports its own outages.
      if (!reading) return;
      for (const [index, touched] of all.entries())
        if (await this.#announce(touched, reading.states[index] as CounterState, reading.nowMs))
          left.delete(touched);
    } finally {
      for (const { counter, refused } of left)
        this.check(counter.id, refused ? counter.limit.max : undefined, RETRY_MS);
    }
  }

  /** False if another gateway is at it, and may not finish. */
  async #announce({ counter, refused }: Touched, { used, endsMs }: CounterState, nowMs: number) {
    // No window is open.
    if (endsMs <= nowMs) return true;
    const { records } = this.#services;
    const { alertsAt = [] } = counter.budget;
    const level = { used, max: counter.limit.max, refused };
    const id = `${counter.id}@${endsMs}`;
    if (dueThresholds(alertsAt, level, this.#known.get(id)).length === 0) return true;

    const [text] = await records.get(COLLECTION, [id]);
    let announced: Announced | undefined = text ? JSON.parse(text) : this.#known.get(id);
    const due = dueThresholds(alertsAt, level, announced);
    if (due.length > 0) {
      // Of the gateways that read this text, one may replace it.
      if (!(await records.claim(`announce:${hash('sha256', `${id} ${text}`)}`, CLAIM_MS))) return false;
      const budget = qualifiedName(counter.budget);
      for (const percent of due)
        await this.#outbox.add(budget, alertOf(counter, percent, level, endsMs, nowMs));
      announced = withAnnounced(due, level, announced);
      const lifetimeMs = Math.min(FOREVER, endsMs - nowMs + COUNTER_SLACK_MS);
      await records.put(COLLECTION, id, JSON.stringify(announced), { lifetimeMs });
      this.#outbox.send(budget);
    }
    if (announced) this.#known.set(id, announced);
    return true;
  }
}
