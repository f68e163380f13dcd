import type { Dispatcher } from 'undici';
import { WorkLoop } from '../../../clients/work-loop.ts';
import type { Services } from '../../request/services.ts';
import { readCollection } from '../../stores/record-store.ts';
import type { Alert } from './message.ts';
import { post, WEBHOOK_TIMEOUT_MS, type Webhook } from './webhook.ts';

/** One for each Budget, so that a dead webhook holds up no other. */
const collectionOf = (budget: string) => `alerts-waiting:1:${budget}`;

const GIVE_UP_MS = 86_400_000;
const BOUNDS = { lifetimeMs: 2 * GIVE_UP_MS, collectionBytes: 8 * 2 ** 20 };
const PAUSE_MS = { first: 1000, longest: 600_000 };
const CLAIM_MS = 3 * WEBHOOK_TIMEOUT_MS;
const BUSY_MS = 1000;
/** How often some gateway looks for alerts that another left behind. */
const SWEEP_MS = 30_000;

interface Waiting {
  alert: Alert;
  tries: number;
  dueMs: number;
}

/** Alerts on their way. They are records, so any gateway can send them, and each Budget's go in order. */
export class Outbox {
  readonly counts = { sent: 0, failed: 0, dropped: 0 };
  readonly #services: Services;
  readonly #dispatcher: Dispatcher;
  readonly #sweeping: WorkLoop;
  readonly #senders = new Map<string, WorkLoop>();
  #webhooks: ReadonlyMap<string, Webhook> = new Map();
  #closed = false;

  constructor(services: Services, dispatcher: Dispatcher) {
    this.#services = services;
    this.#dispatcher = dispatcher;
    this.#sweeping = new WorkLoop('look for waiting alerts', services.log, () => this.#sweep());
  }

  use(webhooks: ReadonlyMap<string, Webhook>): void {
    const before = this.#webhooks;
    this.#webhooks = webhooks;
    for (const [budget, { url, allowed }] of webhooks) {
      if (before.get(budget)?.url.href === url.href) continue;
      if (!allowed)
        this.#services.log.warn({ budget }, "a tenant's webhook is not on a host in alerts.allowedHosts");
      this.send(budget);
    }
    for (const [budget, sender] of this.#senders) {
      if (webhooks.has(budget)) continue;
      this.#senders.delete(budget);
      void sender.stop();
    }
    if (webhooks.size > 0) this.#sweeping.request(SWEEP_MS);
  }

  add(budget: string, alert: Alert): Promise<void> {
    return this.#put(budget, { alert, tries: 0, dueMs: 0 });
  }

  send(budget: string, delayMs = 0): void {
    if (this.#closed || !this.#webhooks.has(budget)) return;
    const sender =
      this.#senders.get(budget) ??
      new WorkLoop('read or update waiting alerts', this.#services.log, () => this.#sendAll(budget));
    this.#senders.set(budget, sender);
    sender.request(delayMs);
  }

  /** A call in progress may finish: cut off, it would be made again. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([this.#sweeping, ...this.#senders.values()].map((loop) => loop.stop()));
  }

  async #sweep(): Promise<void> {
    if (this.#webhooks.size === 0) return;
    this.#sweeping.request(SWEEP_MS);
    if (await this.#services.records.claim('alerts', SWEEP_MS * 0.9))
      for (const budget of this.#webhooks.keys()) this.send(budget);
  }

  async #sendAll(budget: string): Promise<void> {
    for await (const { text } of readCollection(this.#services.records, collectionOf(budget))) {
      if (this.#closed) return;
      const waitMs = await this.#try(budget, text);
      if (waitMs !== undefined) return this.send(budget, waitMs);
      // Removing a record may cost the listing its place.
      this.send(budget);
    }
  }

  /** Gives the time to wait if the alert is still there. */
  async #try(budget: string, text: string): Promise<number | undefined> {
    const { records, log, now } = this.#services;
    const { alert, tries, dueMs }: Waiting = JSON.parse(text);
    const collection = collectionOf(budget);
    if (dueMs > now()) return dueMs - now();
    if (!(await records.claim(`alert:${alert.id}:${tries}`, CLAIM_MS))) return BUSY_MS;
    // The listing may be older than another gateway's claim.
    const [current] = await records.get(collection, [alert.id]);
    const webhook = this.#webhooks.get(budget);
    if (current !== text || !webhook) return 0;

    const about = { budget, alert: alert.id, threshold: alert.threshold, tries: tries + 1 };
    const failure = await post(this.#dispatcher, webhook, alert);
    if (!failure) {
      this.counts.sent++;
      log.info(about, 'alert sent');
    } else if (now() - Date.parse(alert.time) > GIVE_UP_MS) {
      this.counts.dropped++;
      log.error({ ...about, cause: failure.cause }, 'gave up on an alert');
    } else {
      this.counts.failed++;
      const pauseMs = Math.min(
        PAUSE_MS.longest,
        Math.max(PAUSE_MS.first * 2 ** tries, failure.retryAfterMs ?? 0),
      );
      await this.#put(budget, { alert, tries: tries + 1, dueMs: now() + pauseMs });
      log.warn({ ...about, cause: failure.cause }, 'could not send an alert; retrying');
      return pauseMs;
    }
    await records.put(collection, alert.id, '', { lifetimeMs: 1 });
    return undefined;
  }

  #put(budget: string, waiting: Waiting): Promise<void> {
    return this.#services.records.put(
      collectionOf(budget),
      waiting.alert.id,
      JSON.stringify(waiting),
      BOUNDS,
    );
  }
}
