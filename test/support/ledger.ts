import { pino } from 'pino';
import { counterId } from '../../crds/ledger-layout.ts';
import { BatchingLedger } from '../../gateway/ledger/batching-ledger.ts';
import { onCleanup } from './sandbox.ts';

export const HOLD_LIFETIME_MS = 600_000;
export const HOUR = { per: '1h', lengthMs: 3_600_000 };

export function openLedger(store, timeoutMs = 20_000) {
  const logged = [];
  const log = pino({}, { write: (line) => logged.push(JSON.parse(line)) });
  const ledger = new BatchingLedger(store, { timeoutMs, holdLifetimeMs: HOLD_LIFETIME_MS, log });
  onCleanup(() => ledger.close());
  return Object.assign(ledger, { logged });
}

let budgets = 0;

/** A counter of a Budget that no other test uses. */
export function counter(unit, max, { window = HOUR, enforcement = 'hard' } = {}) {
  const budget = { namespace: 'test', name: `b${budgets++}`, enforcement };
  const limit = { unit, max, window: unit === 'concurrent' ? undefined : window };
  return { id: counterId(budget, limit, undefined), budget, limit };
}

export const demand = (inputNanoUsd, fields = {}) => ({
  inputNanoUsd,
  outputPicoUsdPerToken: 0,
  outputTokens: 0,
  flexible: false,
  inputTokens: 0,
  ...fields,
});

export const charge = (nanoUsd, fields = {}) => ({ nanoUsd, tokens: 0, counted: true, ...fields });
