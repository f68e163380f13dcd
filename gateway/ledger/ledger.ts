import type { PageRange, UserPage } from '../../clients/user-lists.ts';
import type { BudgetEntry, LimitEntry } from '../../crds/snapshot.ts';

/** One limit of one Budget, for one subject. */
export interface Counter {
  id: string;
  budget: BudgetEntry;
  /** As it stands now, with any extra in its `max`. */
  limit: LimitEntry;
  subject?: string;
}

/** Amounts are nano-USD, requests or tokens. */
export interface CounterState {
  used: number;
  held: number;
  /** 0 until first use opens a window. */
  endsMs: number;
}

/** The states of some counters, in their order, at one time on the store's clock. */
export interface Reading {
  nowMs: number;
  states: CounterState[];
}

/** The most that one call can use. */
export interface Demand {
  inputNanoUsd: number;
  outputPicoUsdPerToken: number;
  outputTokens: number;
  /** The caller named no cap, so it may be granted as few output tokens as the budget's end leaves. */
  flexible: boolean;
  /** Its cap may be lowered to this, to leave room for others. Default: `USEFUL_OUTPUT_TOKENS` if flexible, else none. */
  leastOutputTokens?: number | undefined;
  /** Held against token limits. */
  inputTokens: number;
}

export interface Charge {
  nanoUsd: number;
  tokens: number;
  /** False gives back the place that the call took in request limits. */
  counted: boolean;
  /** Leaves the dollars and tokens held, for work that goes on at the provider. */
  durable?: boolean;
}

/** A hold as plain data, which any gateway can extend or settle. */
export interface DurableHold {
  id: string;
  lines: { counter: string; unit: 'usd' | 'tokens'; window: LimitEntry['window']; member?: string }[];
}

export interface Hold {
  /**
   * Replaces the hold by the real charge; only the first call counts. Never rejects. Resolves when the
   * store has the charge, or without a reading when it is queued because the store is unreachable.
   */
  settle(charge: Charge): Promise<Reading | undefined>;
  durableLines(): DurableHold['lines'];
}

export interface Refusal {
  outcome: 'refused';
  /** The position of the counter that refused. */
  index: number;
  /** It would fit if other holds settled for nothing. */
  temporary: boolean;
  needed: number;
  reading: Reading;
}

export type HoldResult =
  | { outcome: 'granted'; hold: Hold; outputTokens: number; reading: Reading }
  | Refusal
  /** Nothing was checked. A caller who goes ahead anyway settles this hold as usual. */
  | { outcome: 'unavailable'; hold: Hold };

export interface Ledger {
  /** Whether the store answered last time. */
  readonly up: boolean;
  /** Checks every counter and takes from all or none, in one atomic step. */
  reserve(counters: readonly Counter[], demand: Demand): Promise<HoldResult>;
  /** Undefined while the store is unreachable. */
  read(counters: readonly Counter[]): Promise<Reading | undefined>;
  /** Those who have used a limit under `each: user`, fullest first. Undefined while the store is unreachable. */
  users(limitId: string, range: PageRange): Promise<UserPage | undefined>;
  /** Has no effect once it is settled. Rejects while the store is unreachable. */
  extend(hold: DurableHold, lifetimeMs: number): Promise<void>;
  /** Only the first call counts, from whichever gateway. Rejects while the store is unreachable. */
  settleDurable(hold: DurableHold, charge: Pick<Charge, 'nanoUsd' | 'tokens'>): Promise<void>;
  /** Delivers the charges that are still queued, as far as it can. */
  close(): Promise<void>;
}
