import { GatewayError } from '../../base/errors.ts';
import type { Hold } from '../../ledger/ledger.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import { pricesWork } from '../../providers/price.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';

import { type Demanding, demandOf, isHardUsd } from './demand.ts';
import { refusalError } from './refusal.ts';

const NO_HOLD: Hold = { settle: async () => undefined, durableLines: () => [] };

/**
 * Holds the worst case before the call. If we charged afterwards, concurrent requests would all see
 * the same balance and overspend it together.
 */
export async function admit(
  { services, compat }: Exchange,
  request: Demanding &
    Pick<InferenceRequest, 'free' | 'creates' | 'unbilled' | 'priceVariant' | 'serviceTier'>,
  attempt: Attempt,
): Promise<Hold | GatewayError> {
  if (request.free) return NO_HOLD;
  const { ledger, settings, now } = services;
  const { model, counters } = attempt.target;
  const admittedMs = now();
  if (!request.unbilled) {
    attempt.price = (serviceTier) => {
      const price = model.price(serviceTier, admittedMs, request.priceVariant);
      return price && pricesWork(price, request.units, request.creates !== 'video') ? price : undefined;
    };
  }
  if (counters.length === 0) return NO_HOLD;

  const demand = demandOf(request, attempt.target, attempt.price?.(request.serviceTier), settings, compat);
  if (demand instanceof GatewayError) return demand;
  const reservation = await ledger.reserve(counters, demand);

  if (reservation.outcome === 'unavailable') {
    const closed = counters.find(
      (counter) =>
        isHardUsd(counter) || (settings.ledger.failClosed && counter.budget.enforcement !== 'observe'),
    );
    if (!closed) return reservation.hold;
    const message = `Budget "${closed.budget.name}" cannot be checked while the ledger is unreachable. Retry shortly.`;
    return new GatewayError(503, 'ledger_unavailable', message, { retryAfterMs: 1000 });
  }
  attempt.reading = reservation.reading;
  if (reservation.outcome === 'refused') return refusalError(counters, reservation);
  const granted = reservation.outputTokens + (demand.fixedOutputTokens ?? 0);
  if (demand.flexible && granted !== model.maxOutputTokens) attempt.outputCap = granted;
  return reservation.hold;
}
