import type { PageRange, UserPage } from '../../clients/user-lists.ts';
import { calendarSpan } from '../../crds/calendar.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import { decide } from './decide.ts';
import { EmbeddedUsers, type UserTally } from './embedded-users.ts';
import type { Spend, SpendFile } from './spend-file.ts';
import {
  amountOf,
  type Batch,
  type BatchResult,
  type CounterChange,
  type Decision,
  type HoldRequest,
  holdMember,
  isHeld,
  type LedgerStore,
} from './store.ts';

interface Tally extends Spend {
  held: number;
  /** Expiry by member, in the order of their last renewal. */
  holds: Map<string, number>;
}

const SWEEP_INTERVAL_MS = 600_000;

const amountIn = (member: string) => Number(member.slice(member.lastIndexOf(':') + 1));

/** The ledger of a single gateway. Spend is on disk before a batch is answered; holds die with the process. */
export class EmbeddedStore implements LedgerStore {
  readonly #tallies = new Map<string, Tally>();
  readonly #unsaved = new Set<Tally>();
  readonly #applied = new BoundedMap<string, { sequence: number; result: BatchResult }>(50_000);
  readonly #file: SpendFile;
  readonly #clock: () => number;
  readonly #users = new EmbeddedUsers();
  #sweepAtMs = 0;

  constructor(file: SpendFile, clock: () => number = Date.now) {
    this.#file = file;
    this.#clock = clock;
    for (const spend of file.load(clock())) this.#add(spend);
  }

  async apply(batch: Batch): Promise<BatchResult> {
    let last = this.#applied.get(batch.writerId);
    if (!last || last.sequence < batch.sequence) {
      last = { sequence: batch.sequence, result: this.#run(batch, this.#clock()) };
      this.#applied.delete(batch.writerId);
      this.#applied.set(batch.writerId, last);
    }
    // If the disk is full this throws, and the batch comes again only to be saved.
    if (this.#unsaved.size > 0) this.#file.save(this.#unsaved);
    this.#unsaved.clear();
    return last.result;
  }

  async users(limitId: string, range: PageRange): Promise<UserPage> {
    return this.#users.page(limitId, range, this.#clock());
  }

  close(): void {
    this.#file.close();
  }

  #run(batch: Batch, nowMs: number): BatchResult {
    const expiryMs = nowMs + batch.holdLifetimeMs;
    const counters = batch.counters.map((change) => ({
      change,
      tally: this.#change(change, nowMs, expiryMs),
    }));

    const reserve = ({ demand, holdId, lines: asked }: HoldRequest): Decision => {
      const lines = asked.map((line) => ({
        ...line,
        ...(counters[line.counter] as (typeof counters)[0]),
      }));
      const decision = decide(
        lines.map(({ change, tally, check, max }) => ({
          unit: change.unit,
          check,
          max,
          used: tally.used,
          held: tally.held,
        })),
        demand,
      );
      if (decision.refusedBy >= 0) return decision;
      for (const { change, tally, check } of lines) {
        this.#spend(tally, change, change.unit === 'requests' ? 1 : 0, nowMs);
        const amount = amountOf(change.unit, demand, decision);
        if (amount > 0 && isHeld(change.unit, check)) hold(tally, holdMember(holdId, amount), expiryMs);
      }
      return decision;
    };

    const decisions = batch.reserves.map(reserve);
    for (const { tally } of counters) this.#forgetIdleUser(tally, nowMs);
    if (nowMs >= this.#sweepAtMs) this.#sweep(nowMs);
    return {
      nowMs,
      decisions,
      counters: counters.map(({ tally: { used, held, endsMs } }) => ({ used, held, endsMs })),
    };
  }

  #add(spend: Spend): Tally {
    const tally = { ...spend, held: 0, holds: new Map() };
    this.#tallies.set(tally.id, tally);
    this.#users.add(tally);
    return tally;
  }

  /** Other counters are as few as the resources, but clients can name new users without end. */
  #forgetIdleUser(tally: UserTally, nowMs: number): void {
    if (this.#users.dropIfIdle(tally, nowMs)) this.#tallies.delete(tally.id);
  }

  #sweep(nowMs: number): void {
    this.#sweepAtMs = nowMs + SWEEP_INTERVAL_MS;
    for (const tally of this.#users.all()) this.#forgetIdleUser(tally, nowMs);
    this.#file.dropEnded?.(nowMs);
  }

  #change(change: CounterChange, nowMs: number, expiryMs: number): Tally {
    const tally = this.#tallies.get(change.id) ?? this.#add({ id: change.id, used: 0, endsMs: 0 });
    if (tally.endsMs <= nowMs) tally.used = tally.endsMs = 0;

    for (const member of change.release) release(tally, member);
    for (const member of change.renew) hold(tally, member, expiryMs);
    for (const [member, expiresMs] of tally.holds) {
      if (expiresMs > nowMs) break;
      release(tally, member);
    }
    for (const endsMs of change.refunds) {
      if (endsMs === tally.endsMs && tally.used > 0) this.#spend(tally, change, -1, nowMs);
    }
    if (change.charge > 0) this.#spend(tally, change, change.charge, nowMs);
    return tally;
  }

  /** Opens the window if this is its first use, even for an amount of 0. */
  #spend(tally: Tally, { window }: CounterChange, amount: number, nowMs: number): void {
    if (!window || (amount === 0 && tally.endsMs > 0)) return;
    tally.endsMs ||=
      'lengthMs' in window ? nowMs + window.lengthMs : calendarSpan(window.per, window.timeZone, nowMs).endMs;
    tally.used = Math.min(tally.used + amount, Number.MAX_SAFE_INTEGER);
    this.#unsaved.add(tally);
  }
}

function release(tally: Tally, member: string): void {
  if (tally.holds.delete(member)) tally.held -= amountIn(member);
}

function hold(tally: Tally, member: string, expiryMs: number): void {
  release(tally, member);
  tally.holds.set(member, expiryMs);
  tally.held += amountIn(member);
}
