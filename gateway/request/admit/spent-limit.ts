import type { VirtualKey } from '../../config/config.ts';
import { decide } from '../../ledger/decide.ts';
import type { Counter, CounterState, Refusal } from '../../ledger/ledger.ts';
import { checkOf } from '../../ledger/store.ts';
import type { RouteUse } from '../../protocols/protocol.ts';
import type { Exchange } from '../exchange.ts';
import { isHardUsd, limitsOfUnbilled } from '../route/target.ts';
import { NO_DEMAND } from './admit-free.ts';
import { mayCallForFree } from './free-models.ts';

export interface SpentLimit {
  counters: readonly Counter[];
  refusal: Refusal;
}

/** The limits that a request will have to pass whatever its body says. */
function certainLimits(
  { hooks, user }: Exchange,
  key: VirtualKey,
  { unbilled }: RouteUse,
): readonly Counter[] {
  const bypassed = hooks.map(({ mayBypass }) => mayBypass);
  if (bypassed.includes('all limits')) return [];
  const providers = [...key.grants.keys()];
  const counters = key.limits
    .all(user)
    .filter(
      ({ budget }) =>
        budget.models === undefined &&
        (budget.provider === undefined || providers.every((name) => name === budget.provider)) &&
        (budget.each !== 'user' || user !== undefined),
    );
  return unbilled || bypassed.includes('spend') ? limitsOfUnbilled(counters) : counters;
}

/** A limit that would now refuse the smallest request on this route. It takes nothing from the ledger. */
export async function findSpentLimit(
  exchange: Exchange,
  key: VirtualKey,
  route: RouteUse,
): Promise<SpentLimit | undefined> {
  const { services, config } = exchange;
  const counters = certainLimits(exchange, key, route);
  if (!config || counters.every((counter) => checkOf(counter) === 'count')) return undefined;
  const reading = await services.ledger.read(counters);
  if (!reading) return undefined;

  const lines = counters.map((counter, index) => {
    const { unit, max } = counter.limit;
    const { used, held } = reading.states[index] as CounterState;
    // A request waits for held dollars and tokens, which may come free.
    return { unit, max, used, held: unit === 'concurrent' ? held : 0, check: checkOf(counter) };
  });
  const isAtEnd = counters.some(
    (counter, index) => isHardUsd(counter) && lines[index]?.used === counter.limit.max,
  );
  const { refusedBy, temporary } = decide(lines, {
    ...NO_DEMAND,
    inputNanoUsd: isAtEnd && !mayCallForFree(config, key) ? 1 : 0,
    inputTokens: route.tokenless ? 0 : 1,
  });
  if (refusedBy < 0) return undefined;
  return { counters, refusal: { outcome: 'refused', index: refusedBy, temporary, needed: 1, reading } };
}
