import type { GatewayError } from '../../base/errors.ts';
import type { Counter, Demand, Hold, Reading } from '../../ledger/ledger.ts';
import type { Exchange } from '../exchange.ts';
import { refusalError, uncheckedError } from './refusal.ts';

export const NO_HOLD: Hold = { settle: async () => undefined, durableLines: () => [] };

export const NO_DEMAND: Demand = {
  inputNanoUsd: 0,
  outputPicoUsdPerToken: 0,
  outputTokens: 0,
  flexible: false,
  inputTokens: 0,
};

/** Takes a place in limits on requests and concurrency, for work that costs nothing. */
export async function admitFree(
  { services }: Exchange,
  counters: readonly Counter[],
): Promise<{ hold: Hold | GatewayError; reading?: Reading }> {
  if (counters.length === 0) return { hold: NO_HOLD };
  const result = await services.ledger.reserve(counters, NO_DEMAND);
  if (result.outcome === 'granted') return result;
  if (result.outcome === 'unavailable')
    return { hold: uncheckedError(counters, services.settings) ?? result.hold };
  if (!result.temporary) services.features.onRefusal?.(counters[result.index] as Counter);
  return { hold: refusalError(counters, result), reading: result.reading };
}
