import { GatewayError } from '../../base/errors.ts';
import type { Counter, Hold } from '../../ledger/ledger.ts';
import { fittedCap } from '../../protocols/output-cap.ts';
import type { AsSent, InferenceRequest } from '../../protocols/protocol.ts';
import { pricesWork } from '../../providers/price.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { isHardUsd } from '../route/target.ts';
import { admitUser } from './admit-user.ts';
import { type Demanding, demandOf, ownMaximum } from './demand.ts';
import { refusalError } from './refusal.ts';

type Admitted = Demanding &
  AsSent &
  Pick<InferenceRequest, 'free' | 'creates' | 'unbilled' | 'priceVariant' | 'asSent'>;

const NO_HOLD: Hold = { settle: async () => undefined, durableLines: () => [] };

/**
 * Holds the worst case before the call. If we charged afterwards, concurrent requests would all see
 * the same balance and overspend it together.
 */
export async function admit(
  exchange: Exchange,
  request: Admitted,
  attempt: Attempt,
  key?: ProviderKey,
): Promise<Hold | GatewayError> {
  if (request.free) return NO_HOLD;
  const tooManyUsers = exchange.key?.limits.perUser.length && (await admitUser(exchange, attempt));
  if (tooManyUsers) return tooManyUsers;
  const { ledger, settings, now } = exchange.services;
  const { model, counters } = attempt.target;
  const sent = asSent(exchange, request, attempt);
  attempt.sent = sent;
  if (!request.unbilled) attempt.price = pricer(request, attempt, key, now());
  if (counters.length === 0) return NO_HOLD;

  const demand = demandOf(request, sent, attempt.target, attempt.price?.(), settings);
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
  if (reservation.outcome === 'refused') {
    if (!reservation.temporary)
      exchange.services.features.onRefusal?.(counters[reservation.index] as Counter);
    return refusalError(counters, reservation);
  }
  const granted = reservation.outputTokens + (demand.fixedOutputTokens ?? 0);
  if (demand.flexible && (granted !== ownMaximum(model) || model.capIsGuess))
    attempt.outputCap = fittedCap(granted, model, request.input.estimate);
  return reservation.hold;
}

function asSent({ compat, forwardedHeaders }: Exchange, request: Admitted, { target }: Attempt): AsSent {
  const { provider, model, retargeted } = target;
  const sent = request.asSent?.({ provider, model, compat, retargeted }) ?? { outputCap: request.outputCap };
  const { tierHeader } = provider.vendor;
  const service = tierHeader && (forwardedHeaders?.[tierHeader] ?? provider.entry.headers?.[tierHeader]);
  return service ? { ...sent, tiers: { ...sent.tiers, service: service.toLowerCase() } } : sent;
}

function pricer(
  request: Admitted,
  { target, sent }: Attempt,
  key: ProviderKey | undefined,
  nowMs: number,
): Attempt['price'] {
  const imageModel = sent?.hostedTools?.imageModel;
  const variant = imageModel ? { imageModel } : request.priceVariant;
  return (reported) => {
    const tiers = reported && sent?.tiers ? { ...sent.tiers, ...reported } : (reported ?? sent?.tiers);
    const price = target.model.pricing.at({ nowMs, key: key?.entry, tiers, variant });
    return price && pricesWork(price, request.units, request.creates !== 'video') ? price : undefined;
  };
}
