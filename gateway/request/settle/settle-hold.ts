import type { Charge, Hold, Reading } from '../../ledger/ledger.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';

/** Tells the ledger and the features the same thing, so that their figures agree. */
export function settleHold(
  exchange: Exchange,
  attempt: Attempt,
  hold: Hold,
  charge: Charge,
): Promise<Reading | undefined> {
  const reading = hold.settle(charge);
  exchange.services.features.onSettle?.(exchange, attempt, charge);
  return reading;
}
