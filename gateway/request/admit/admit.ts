import { GatewayError } from '../../base/errors.ts';
import type { Counter, CounterState, Hold } from '../../ledger/ledger.ts';
import type { HostedTools } from '../../protocols/hosted-tools.ts';
import { USUAL_MOST } from '../../protocols/hosted-tools.ts';
import { fittedCap } from '../../protocols/output-cap.ts';
import type { AsSent } from '../../protocols/protocol.ts';
import { pricesWork } from '../../providers/price.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { isHardUsd } from '../route/target.ts';
import { admitFree, NO_HOLD } from './admit-free.ts';
import { admitUser } from './admit-user.ts';
import { adviceFor } from './advice.ts';
import type { Admitted } from './demand.ts';
import { demandOf, ownMaximum } from './demand.ts';
import { inputBound } from './input-bound.ts';
import { refusalError, uncheckedError } from './refusal.ts';
import { reserveInTurn } from './reserve.ts';
import type { SizedDemand } from './size-hold.ts';
import { isLarge, tightened } from './size-hold.ts';
import { Tightener } from './tighten.ts';

/** A smaller request is tightened only if it is refused. */
const SMALL_INPUT_TOKENS = 4096;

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
  if (exchange.key?.limits.perUser.length) {
    const admitted = await admitUser(exchange, attempt.target.counters);
    if (admitted instanceof GatewayError) return admitted;
    if (admitted !== attempt.target.counters) attempt.target = { ...attempt.target, counters: admitted };
  }
  const { settings, now, recentSpend } = exchange.services;
  const { provider, model, retargeted, counters } = attempt.target;
  if (request.free) {
    const { hold, reading } = await admitFree(exchange, counters);
    attempt.reading = reading;
    return hold;
  }
  const recipient = { provider, model, compat: exchange.compat, retargeted };
  const given = request.offloaded ? await request.offloaded.asSent(recipient) : request.asSent?.(recipient);
  const sent = withTierHeader(exchange, attempt, given ?? { outputCap: request.outputCap });
  attempt.sent = sent;
  if (!request.unbilled) attempt.price = pricer(request, attempt, key, now());
  const { storedTokens } = exchange;
  if (storedTokens > 0 && Number.isFinite(storedTokens))
    attempt.inputEstimate = request.input.estimate + storedTokens;
  if (counters.length === 0) return NO_HOLD;

  const loose = inputBound(request, attempt.target, storedTokens);
  const first = demandOf(request, sent, attempt.target, attempt.price?.(), settings, loose);
  if (first instanceof GatewayError) return first;
  let demand: SizedDemand = Object.assign(first, { input: loose });
  if (sent.hostedTools?.loop && counters.some(isHardUsd))
    attempt.toolCallCap = usualCallCap(sent.hostedTools, sent.wire);

  const mayTighten = key && sent.wire && first.inputNanoUsd > 0;
  const tighten = (room: number) =>
    tightened(
      new Tightener(exchange, request, attempt, key as ProviderKey),
      attempt,
      loose,
      room,
      (input) => ({
        ...(demandOf(
          request,
          attempt.sent as AsSent,
          attempt.target,
          attempt.price?.(),
          settings,
          input,
        ) as SizedDemand),
        input,
      }),
    );
  const isWatched = mayTighten && (loose.tokens > SMALL_INPUT_TOKENS || sent.hostedTools?.loop);
  const isTight = isWatched && isLarge(demand, recentSpend.roomIn(counters));
  if (isTight) demand = await tighten(recentSpend.roomIn(counters));

  const expectedRoom = isWatched ? recentSpend.roomIn(counters) : Number.POSITIVE_INFINITY;
  const reservation = await reserveInTurn(exchange, counters, demand, async ({ index, reading }) => {
    // This gateway had not seen how little is left, or how much others hold.
    const [counter, { used, held }] = [counters[index] as Counter, reading.states[index] as CounterState];
    const room = counter.limit.max - used - held;
    if (mayTighten && counter.limit.unit === 'usd' && used < counter.limit.max && room < expectedRoom)
      demand = await tighten(room);
    return demand;
  });
  if (!reservation) return exchange.client.cancelled as GatewayError;
  if (isWatched && reservation.outcome !== 'unavailable') recentSpend.note(counters, reservation.reading);
  if (reservation.outcome === 'unavailable') return uncheckedError(counters, settings) ?? reservation.hold;
  attempt.reading = reservation.reading;
  if (reservation.outcome === 'refused') {
    if (!reservation.temporary)
      exchange.services.features.onRefusal?.(counters[reservation.index] as Counter);
    return refusalError(counters, reservation, adviceFor(demand, attempt));
  }
  if (demand.inputNanoUsd > 0) {
    attempt.heldNanoUsd =
      demand.inputNanoUsd + Math.ceil((reservation.outputTokens * demand.outputPicoUsdPerToken) / 1000);
    const { tokens, isUnseen } = demand.input;
    const wasCounted = loose.isUnseen && !isUnseen;
    attempt.inputEstimate = wasCounted
      ? tokens
      : Math.min(tokens, attempt.inputEstimate ?? request.input.estimate);
    attempt.awaitsUsage = isUnseen || Boolean(attempt.sent.hostedTools?.loop);
  }
  const granted = reservation.outputTokens + (demand.fixedOutputTokens ?? 0);
  const isLowered = reservation.outputTokens < demand.outputTokens;
  if (isLowered || (demand.flexible && (granted !== ownMaximum(model) || model.capIsGuess)))
    attempt.outputCap = fittedCap(granted, model, request.input.estimate);
  return reservation.hold;
}

/** For the tools that name no cap of their own. Claude has one on each tool. */
const usualCallCap = ({ loop }: HostedTools, wire: AsSent['wire']) =>
  wire === 'anthropic' ? USUAL_MOST.calls : loop?.leastCalls === undefined ? undefined : loop.calls;

function withTierHeader(
  { forwardedHeaders }: Exchange,
  { target: { provider } }: Attempt,
  sent: AsSent,
): AsSent {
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
