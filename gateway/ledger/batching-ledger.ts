import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { PageRange, UserPage } from '../../clients/user-lists.ts';
import { LinkedList, type ListNode } from '../base/linked-list.ts';
import { DraftBatch, readingOf } from './draft-batch.ts';
import { durableBatch, durableLines } from './durable-hold.ts';
import { LastReadings } from './last-readings.ts';
import type { Charge, Counter, Demand, DurableHold, Hold, HoldResult, Ledger, Reading } from './ledger.ts';
import {
  amountOf,
  type Batch,
  type BatchResult,
  checkOf,
  DataLost,
  type Decision,
  holdMember,
  isHeld,
  type LedgerStore,
  NotSent,
} from './store.ts';

export interface LedgerOptions {
  /** How long callers wait for the store before it counts as unreachable. */
  timeoutMs: number;
  holdLifetimeMs: number;
  log: Logger;
}

/** What the store did for one reservation, counter by counter. */
interface Grant {
  counters: readonly Counter[];
  members: (string | undefined)[];
  reading: Reading;
  sinceMs: number;
}

// These keep one script short, and its argument lists within what Lua can unpack.
const MAX_RESERVES_PER_BATCH = 500;
const MAX_COUNTERS_PER_READ = 500;
const RETRY_PAUSE_MS = 50;
/** An idle process may have the newest reading of a counter, so it too must notice a loss. */
const IDLE_CHECK_MS = 1000;
/** In timeouts. */
const CLOSE_PATIENCE = 10;
const NOTHING: Charge = { nanoUsd: 0, tokens: 0, counted: false };

/**
 * Sends the store one batch per event-loop turn, for all waiting requests. Batches are numbered, go one
 * at a time, and are sent again until answered, so each charge is applied exactly once. The numbers also
 * show when the store has lost data, and then no batch goes on until it has what this process last read.
 */
export class BatchingLedger implements Ledger {
  readonly #writerId = randomBytes(9).toString('base64url');
  readonly #store: LedgerStore;
  readonly #options: LedgerOptions;
  readonly #grants = new LinkedList<Grant>();
  readonly #timers: NodeJS.Timeout[];
  readonly #readings: LastReadings | undefined;
  /** Oldest first. The first may be on its way, in which case it is `#sent`. */
  readonly #drafts: DraftBatch[] = [];
  #sent: DraftBatch | undefined;
  #pumping: Promise<void> | undefined;
  #renewBeforeMs: number | undefined;
  #sequence = 0;
  #holdCount = 0;
  #down = false;
  #closed = false;

  constructor(store: LedgerStore, options: LedgerOptions) {
    this.#store = store;
    this.#options = options;
    const intervalMs = options.holdLifetimeMs / 4;
    this.#timers = [setInterval(() => this.renewHolds(intervalMs), intervalMs).unref()];
    if (!store.restore) return;
    this.#readings = new LastReadings();
    let checked = 0;
    const checkIfIdle = () => {
      if (checked === this.#sequence && !this.#pumping) this.probe();
      checked = this.#sequence;
    };
    this.#timers.push(setInterval(checkIfIdle, IDLE_CHECK_MS).unref());
  }

  get up(): boolean {
    return !this.#down;
  }

  reserve(counters: readonly Counter[], demand: Demand): Promise<HoldResult> {
    const unavailable = (): HoldResult => ({
      outcome: 'unavailable',
      hold: this.#holdFor(counters, undefined),
    });
    if (this.#down) return Promise.resolve(unavailable());

    const draft = this.#draft();
    const holdId = this.#writerId + (this.#holdCount++).toString(36);
    const lines = draft.linesOf(counters);
    const position = draft.reserves.push({ demand, holdId, lines }) - 1;
    const read = (result: BatchResult) =>
      this.#reservation(
        counters,
        demand,
        holdId,
        result.decisions[position] as Decision,
        readingOf(lines, result),
      );

    return new Promise((resolve) => {
      draft.waiters.push((result) => {
        if (result) return resolve(read(result));
        resolve(unavailable());
        if (draft !== this.#sent) return;
        // The store may yet grant it. The caller has moved on, so give back whatever it took.
        draft.lateHandlers.push((late) => {
          const reservation = read(late);
          if (reservation.outcome === 'granted') void reservation.hold.settle(NOTHING);
        });
      });
    });
  }

  async read(counters: readonly Counter[]): Promise<Reading | undefined> {
    const whole: Reading = { nowMs: Date.now(), states: [] };
    for (let start = 0; start < counters.length; start += MAX_COUNTERS_PER_READ) {
      if (this.#down) return undefined;
      const part = await this.#draft().read(counters.slice(start, start + MAX_COUNTERS_PER_READ));
      if (!part) return undefined;
      whole.nowMs = part.nowMs;
      whole.states.push(...part.states);
    }
    return whole;
  }

  async users(limitId: string, range: PageRange): Promise<UserPage | undefined> {
    // A batch goes first, so that a loss of data is mended before the list is read.
    if (this.#down || !(await this.#draft().read([]))) return undefined;
    return this.#store.users(limitId, range).catch(() => undefined);
  }

  async extend(hold: DurableHold, lifetimeMs: number): Promise<void> {
    await this.#store.apply(durableBatch(hold, lifetimeMs));
  }

  async settleDurable(hold: DurableHold, charge: Pick<Charge, 'nanoUsd' | 'tokens'>): Promise<void> {
    await this.#store.apply(durableBatch(hold, this.#options.holdLifetimeMs, charge));
    // Only numbered batches leave readings to restore from.
    for (const line of hold.lines) this.#draft().positionOf({ id: line.counter, limit: line });
  }

  /** Sends an empty batch, so that an unreachable store shows in the log. */
  probe(): void {
    this.#draft();
  }

  /** Extends this process's holds, sparing the store those too young to need it. */
  renewHolds(minAgeMs: number): void {
    if (this.#grants.size === 0) return;
    this.#renewBeforeMs = performance.now() - minAgeMs;
    this.#draft();
  }

  async close(): Promise<void> {
    for (const timer of this.#timers) clearInterval(timer);
    const changes = () => this.#drafts.flatMap(({ counters }) => counters);
    if (changes().length > 0) {
      await Promise.race([
        this.#pumping,
        sleep(this.#options.timeoutMs * CLOSE_PATIENCE, undefined, { ref: false }),
      ]);
    }
    this.#closed = true;
    const lost = changes().filter(({ charge }) => charge > 0);
    if (lost.length > 0) {
      const charges = lost.map(({ id, charge }) => ({ counter: id, amount: charge }));
      this.#options.log.error({ charges }, 'stopping with charges that the ledger has not confirmed');
    }
    this.#store.close();
  }

  #reservation(
    counters: readonly Counter[],
    demand: Demand,
    holdId: string,
    decision: Decision,
    reading: Reading,
  ): HoldResult {
    const refusing = counters[decision.refusedBy];
    if (refusing) {
      const needed = amountOf(refusing.limit.unit, demand, decision);
      return {
        outcome: 'refused',
        index: decision.refusedBy,
        temporary: decision.temporary,
        needed,
        reading,
      };
    }
    const ofDollars = holdMember(holdId, decision.nanoUsd);
    const members = counters.map((counter) => {
      const { unit } = counter.limit;
      const amount = amountOf(unit, demand, decision);
      if (amount <= 0 || !isHeld(unit, checkOf(counter))) return undefined;
      return unit === 'usd' ? ofDollars : holdMember(holdId, amount);
    });
    const node = this.#grants.add({ counters, members, reading, sinceMs: performance.now() });
    return {
      outcome: 'granted',
      hold: this.#holdFor(counters, node),
      outputTokens: decision.outputTokens,
      reading,
    };
  }

  #holdFor(counters: readonly Counter[], node: ListNode<Grant> | undefined): Hold {
    let settled: Promise<Reading | undefined> | undefined;
    return {
      settle: (charge) => (settled ??= this.#settle(counters, node, charge)),
      durableLines: () => durableLines(counters, node?.item.members),
    };
  }

  #settle(
    counters: readonly Counter[],
    node: ListNode<Grant> | undefined,
    charge: Charge,
  ): Promise<Reading | undefined> {
    if (node) this.#grants.remove(node);
    const grant = node?.item;
    const draft = this.#draft();
    for (const [index, counter] of counters.entries()) {
      const change = draft.changeOf(counter);
      const member = grant?.members[index];
      if (member && (!charge.durable || change.unit === 'concurrent')) change.release.push(member);
      if (change.unit === 'usd') change.charge += charge.nanoUsd;
      else if (change.unit === 'tokens') change.charge += charge.tokens;
      else if (change.unit === 'requests') {
        if (!grant && charge.counted) change.charge += 1;
        if (grant && !charge.counted) change.refunds.push(grant.reading.states[index]?.endsMs ?? 0);
      }
    }
    return this.#down ? Promise.resolve(undefined) : draft.read(counters);
  }

  /** The batch to add to. Asking for it makes sure that it will be sent. */
  #draft(): DraftBatch {
    let draft = this.#drafts.at(-1);
    if (!draft || draft === this.#sent || draft.reserves.length >= MAX_RESERVES_PER_BATCH) {
      draft = new DraftBatch();
      this.#drafts.push(draft);
    }
    this.#pumping ??= this.#pump();
    return draft;
  }

  async #pump(): Promise<void> {
    do {
      await nextTurn();
      const draft = this.#drafts[0] as DraftBatch;
      this.#sent = draft;
      const result = await this.#deliver(draft);
      this.#drafts.shift();
      this.#sent = undefined;
      draft.answer(result);
    } while (this.#drafts.length > 0 && !this.#closed);
    this.#pumping = undefined;
  }

  #seal(draft: DraftBatch): Batch {
    if (this.#renewBeforeMs !== undefined) this.#renewIn(draft, this.#renewBeforeMs);
    this.#renewBeforeMs = undefined;
    const { counters, reserves } = draft;
    const { holdLifetimeMs } = this.#options;
    const follows = this.#sequence++;
    return {
      writerId: this.#writerId,
      sequence: follows + 1,
      follows,
      doubtedSinceMs: undefined,
      holdLifetimeMs,
      counters,
      reserves,
    };
  }

  #renewIn(draft: DraftBatch, beforeMs: number): void {
    for (const { counters, members, sinceMs } of this.#grants) {
      if (sinceMs > beforeMs) break;
      for (const [index, member] of members.entries()) {
        if (member) draft.changeOf(counters[index] as Counter).renew.push(member);
      }
    }
  }

  async #deliver(draft: DraftBatch): Promise<BatchResult | undefined> {
    const batch = this.#seal(draft);
    let cause = 'no answer in time';
    let lost = false;
    let verdict: NodeJS.Immediate | undefined;
    // One more turn reads the socket, so that our own stall is not blamed on the store.
    const deadline = setTimeout(() => {
      verdict = setImmediate(() => this.#giveUpWaiting(cause));
    }, this.#options.timeoutMs);
    try {
      while (!this.#closed) {
        try {
          if (lost) await this.#restore(batch);
          lost = false;
          const result = await this.#store.apply(batch);
          this.#readings?.note(batch, result);
          if (this.#down) this.#options.log.info('the ledger is reachable again');
          this.#down = false;
          return result;
        } catch (error) {
          cause = (error as Error).message;
          if (error instanceof DataLost) {
            lost = true;
            if (batch.doubtedSinceMs !== undefined) this.#readings?.absorb(batch);
            batch.doubtedSinceMs = undefined;
            this.#renewIn(draft, Number.POSITIVE_INFINITY);
            continue;
          }
          if (!lost && !(error instanceof NotSent)) batch.doubtedSinceMs = this.#readings?.atMs;
          await sleep(RETRY_PAUSE_MS);
        }
      }
      return undefined;
    } finally {
      clearTimeout(deadline);
      clearImmediate(verdict);
    }
  }

  async #restore({ writerId, follows = 0, holdLifetimeMs }: Batch): Promise<void> {
    // Our number goes back first, so that another loss in the middle of this shows too.
    await this.#store.apply({ writerId, sequence: follows, holdLifetimeMs, counters: [], reserves: [] });
    const checkpoints = this.#readings?.checkpoints ?? [];
    await this.#store.restore?.(checkpoints);
    this.#options.log.warn(
      { counters: checkpoints.length },
      'the ledger had lost data; restored the last readings',
    );
  }

  #giveUpWaiting(cause: string): void {
    if (!this.#down) this.#options.log.error({ cause }, 'the ledger is unreachable; charges will queue');
    this.#down = true;
    for (const draft of this.#drafts) {
      draft.answer(undefined);
      if (draft !== this.#sent) draft.reserves = [];
    }
  }
}
