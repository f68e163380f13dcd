import type { Counter, Demand, HoldResult, Refusal } from '../../ledger/ledger.ts';
import { amountOf, leastOutputOf } from '../../ledger/store.ts';
import type { Exchange } from '../exchange.ts';

/**
 * Asks the ledger for room. After a first refusal, `onRefusal` may give a smaller demand. While only other
 * requests' holds are in the way, it waits its turn. Undefined if the request is cancelled meanwhile.
 */
export async function reserveInTurn(
  { services, client }: Exchange,
  counters: readonly Counter[],
  asked: Demand,
  onRefusal: (refusal: Refusal) => Promise<Demand>,
): Promise<HoldResult | undefined> {
  let demand = asked;
  const { ledger, holdQueue, settings } = services;
  const untilMs = performance.now() + settings.ledger.maxWait;
  const needed = ({ limit }: Counter) => amountOf(limit.unit, demand, { nanoUsd: leastCost(demand) });
  const blockerOf = (result: HoldResult) => {
    const counter = result.outcome === 'refused' && result.temporary ? counters[result.index] : undefined;
    return counter?.limit.unit === 'concurrent' ? undefined : counter;
  };

  let wasRefused = false;
  const reserve = async () => {
    const first = await ledger.reserve(counters, demand);
    if (first.outcome !== 'refused' || wasRefused) return first;
    wasRefused = true;
    demand = await onRefusal(first);
    return demand === asked ? first : ledger.reserve(counters, demand);
  };

  let result: HoldResult | undefined;
  let blocker = holdQueue.lineAhead(counters, needed);
  if (!blocker) {
    result = await reserve();
    blocker = blockerOf(result);
  }
  const waiter =
    blocker && settings.ledger.maxWait > 0 ? holdQueue.join(blocker.id, needed(blocker)) : undefined;
  if (!waiter) return result ?? reserve();
  try {
    do {
      await holdQueue.turnOf(waiter, untilMs - performance.now(), client);
      if (client.cancelled) return undefined;
      result = await reserve();
    } while (blockerOf(result) && performance.now() < untilMs - 1);
    return result;
  } finally {
    holdQueue.leave(waiter);
  }
}

const leastCost = (demand: Demand): number =>
  demand.inputNanoUsd + Math.ceil((leastOutputOf(demand) * demand.outputPicoUsdPerToken) / 1000);
