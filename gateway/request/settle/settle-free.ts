import type { Hold } from '../../ledger/ledger.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { settleHold } from './settle-hold.ts';

/** Ends a call that costs nothing. Unless it is `counted`, its place in the limits on requests is given back. */
export async function settleFree(
  exchange: Exchange,
  attempt: Attempt,
  hold: Hold,
  counted: boolean,
): Promise<void> {
  const reading = await settleHold(exchange, attempt, hold, { nanoUsd: 0, tokens: 0, counted });
  attempt.reading = reading ?? attempt.reading;
}
