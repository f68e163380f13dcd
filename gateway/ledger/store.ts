import type { CounterCheckpoint } from '../../clients/counters.ts';
import type { PageRange, UserPage } from '../../clients/user-lists.ts';
import type { Unit } from '../../crds/schema/budget.ts';
import type { Window } from '../../crds/snapshot.ts';
import type { Counter, CounterState, Demand } from './ledger.ts';

/** Applies batches atomically. A batch sent again has no effect, and gets the same result. */
export interface LedgerStore {
  apply(batch: Batch): Promise<BatchResult>;
  /** For a store that can lose data while its writers live: puts back what it lacks of these checkpoints. */
  restore?(checkpoints: readonly CounterCheckpoint[]): Promise<void>;
  users(limitId: string, range: PageRange): Promise<UserPage>;
  close(): void;
}

/** The store has forgotten batches that it had answered. It did not apply this one. */
export class DataLost extends Error {}

/** The batch never left this process. After any other error, it may have been applied. */
export class NotSent extends Error {}

/** All that one process wants of the store in one turn: changes to counters first, then reservations. */
export interface Batch {
  writerId: string;
  sequence: number;
  /** The writer's last answered batch, which a store that has lost nothing remembers. */
  follows?: number;
  /** An earlier try may have been applied, after this time on the store's clock. */
  doubtedSinceMs?: number;
  holdLifetimeMs: number;
  counters: CounterChange[];
  reserves: HoldRequest[];
}

export interface CounterChange {
  id: string;
  unit: Unit;
  window: Window | undefined;
  charge: number;
  /** Holds, as `<hold id>:<amount>`. */
  release: string[];
  renew: string[];
  /** One request to give back for each entry, if the window still ends at that time. */
  refunds: number[];
}

export interface HoldRequest {
  demand: Demand;
  holdId: string;
  lines: Line[];
}

/** `fit`: the amount must fit beside use and holds. `under`: use must be below the limit. `count`: no check. */
export type Check = 'fit' | 'under' | 'count';

export interface Line {
  /** A position in the batch's counters. */
  counter: number;
  check: Check;
  max: number;
}

export interface Decision {
  /** The line that refused, or -1. */
  refusedBy: number;
  temporary: boolean;
  outputTokens: number;
  nanoUsd: number;
}

export interface BatchResult {
  nowMs: number;
  /** After the whole batch. */
  counters: CounterState[];
  decisions: Decision[];
}

/** A request with no cap is cut below this only by the budget's own end, never by other requests' holds. */
export const USEFUL_OUTPUT_TOKENS = 4096;

export const leastOutputOf = ({ outputTokens, flexible, leastOutputTokens }: Demand): number =>
  Math.min(outputTokens, leastOutputTokens ?? (flexible ? USEFUL_OUTPUT_TOKENS : outputTokens));

/** A cap is lowered until it takes one part in this many of the room that is free. */
export const FAIR_PARTS = { alone: 4, shared: 8 };

export function checkOf({ budget, limit }: Counter): Check {
  if (budget.enforcement === 'observe') return 'count';
  return budget.enforcement === 'soft' && (limit.unit === 'usd' || limit.unit === 'tokens') ? 'under' : 'fit';
}

export function amountOf(unit: Unit, demand: Demand, decision: Pick<Decision, 'nanoUsd'>): number {
  return unit === 'usd' ? decision.nanoUsd : unit === 'tokens' ? demand.inputTokens : 1;
}

/** Requests are counted on admission. Everything else that has a worst case is held until it settles. */
export const isHeld = (unit: Unit, check: Check): boolean =>
  unit === 'concurrent' || (unit !== 'requests' && check === 'fit');

export const holdMember = (holdId: string, amount: number): string => `${holdId}:${amount}`;
