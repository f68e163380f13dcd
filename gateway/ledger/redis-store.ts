import { type CounterCheckpoint, restoreCounters } from '../../clients/counters.ts';
import { type RedisClient, whyDisconnected, withDeadline } from '../../clients/redis.ts';
import { addUserList, type PageRange, readUserPage, type UserPage } from '../../clients/user-lists.ts';
import { calendarSpan } from '../../crds/calendar.ts';
import { counterKey, holdsKey, writerKey } from '../../crds/ledger-layout.ts';
import { unlessEmpty } from '../base/json-text.ts';
import { APPLY_BATCH, DATA_LOST, WRONG_TIME } from './redis-script.ts';
import {
  type Batch,
  type BatchResult,
  DataLost,
  type LedgerStore,
  type Line,
  leastOutputOf,
  NotSent,
} from './store.ts';

type Scripted = RedisClient & {
  weirApplyBatch(keyCount: number, keys: string[], ...args: string[]): Promise<number[]>;
};

export class RedisStore implements LedgerStore {
  readonly #redis: Scripted;
  readonly #clock: (() => number) | undefined;
  /** How far Redis's clock is ahead of ours. */
  #skewMs = 0;

  /** Takes over `redis`. `clock` replaces the server's own. */
  constructor(redis: RedisClient, clock?: () => number) {
    redis.defineCommand('weirApplyBatch', { lua: APPLY_BATCH });
    this.#redis = redis as Scripted;
    this.#clock = clock;
  }

  async apply(batch: Batch): Promise<BatchResult> {
    const keys = [writerKey(batch.writerId)];
    for (const { id } of batch.counters) keys.push(counterKey(id), holdsKey(id));
    const places = new Map<string, number>();
    const userLists = batch.counters.map(({ id }) => addUserList(keys, places, id));
    // Lua has no time zones. We send the windows around our guess of Redis's time, and it checks the guess.
    let guessMs = Date.now() + this.#skewMs;
    for (;;) {
      const args = [encode(batch, userLists, guessMs), String(this.#clock?.() ?? '')];
      if (this.#redis.status !== 'ready') throw new NotSent(whyDisconnected(this.#redis));
      const reply = await withDeadline(this.#redis, this.#redis.weirApplyBatch(keys.length, keys, ...args));
      if (reply[0] === DATA_LOST) throw new DataLost('Redis has lost data');
      if (reply[0] !== WRONG_TIME) return decode(batch, reply);
      guessMs = reply[1] ?? 0;
      this.#skewMs = guessMs - Date.now();
    }
  }

  async restore(checkpoints: readonly CounterCheckpoint[]): Promise<void> {
    await restoreCounters(this.#redis, checkpoints);
  }

  users(limitId: string, range: PageRange): Promise<UserPage> {
    return readUserPage(this.#redis, limitId, range, this.#clock?.());
  }

  close(): void {
    this.#redis.disconnect();
  }
}

/** Redis parses this on its one core, so nothing is said twice and nothing empty is sent. */
function encode(batch: Batch, userLists: readonly (number | undefined)[], nowMs: number): string {
  const { sequence, follows, doubtedSinceMs, holdLifetimeMs } = batch;
  let validFromMs = 0;
  let validUntilMs = Number.MAX_SAFE_INTEGER;
  const counters = batch.counters.map(({ unit, window, charge, release, renew, refunds }, position) => {
    const span =
      window && 'timeZone' in window ? calendarSpan(window.per, window.timeZone, nowMs) : undefined;
    if (span) {
      validFromMs = Math.max(validFromMs, span.startMs);
      validUntilMs = Math.min(validUntilMs, span.endMs);
    }
    return {
      unit,
      charge,
      release: unlessEmpty(release),
      renew: unlessEmpty(renew),
      refunds: unlessEmpty(refunds),
      lengthMs: window && 'lengthMs' in window ? window.lengthMs : undefined,
      calendarEndMs: span?.endMs,
      userList: userLists[position],
    };
  });
  const lineSets = new Map<Line[], number>();
  const reserves: (string | number | boolean)[] = [];
  for (const { demand, holdId, lines } of batch.reserves) {
    if (!lineSets.has(lines)) lineSets.set(lines, lineSets.size + 1);
    const { inputNanoUsd, outputPicoUsdPerToken, outputTokens, flexible, inputTokens } = demand;
    reserves.push(
      holdId,
      lineSets.get(lines) as number,
      inputNanoUsd,
      outputPicoUsdPerToken,
      outputTokens,
      flexible,
      inputTokens,
      leastOutputOf(demand),
    );
  }
  return JSON.stringify({
    sequence,
    follows,
    doubtedSinceMs,
    holdLifetimeMs,
    validFromMs,
    validUntilMs,
    counters,
    lineSets: [...lineSets.keys()],
    reserves,
  });
}

function decode(batch: Batch, reply: number[]): BatchResult {
  let position = 0;
  const next = () => reply[position++] ?? 0;
  return {
    nowMs: next(),
    counters: batch.counters.map(() => ({ used: next(), held: next(), endsMs: next() })),
    decisions: batch.reserves.map(() => ({
      refusedBy: next(),
      temporary: next() === 1,
      outputTokens: next(),
      nanoUsd: next(),
    })),
  };
}
