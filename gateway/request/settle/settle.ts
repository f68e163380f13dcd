import type { Hold } from '../../ledger/ledger.ts';
import type { InferenceRequest, Output } from '../../protocols/protocol.ts';
import type { Usage } from '../../protocols/usage.ts';
import { type Cost, costOf } from '../../providers/price.ts';
import { rememberPrefix } from '../admit/tighten.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { completeUsage } from './complete-usage.ts';
import { rememberState } from './remember-state.ts';
import { saveStoredObject } from './save-stored-object.ts';
import { settleFree } from './settle-free.ts';
import { settleHold } from './settle-hold.ts';

export function priceUsage({ price, sent, target }: Attempt, usage: Usage): Cost | undefined {
  const rates = price?.(usage.tiers);
  const assumed = usage.toolUses ? undefined : sent?.hostedTools?.assumed;
  const cost = rates && costOf(rates, assumed ? { ...usage, toolUses: assumed } : usage);
  const stated = target.provider.biller.statesCost ? usage.statedNanoUsd : undefined;
  if (stated === undefined) return cost;
  // A price of the model's own may include a margin, but must not hide what the provider charged.
  const { declared } = target.model.pricing;
  if (cost && declared && declared !== target.provider.entry.defaultPrice && cost.totalNanoUsd >= stated)
    return cost;
  const inputShare = cost?.totalNanoUsd ? cost.inputNanoUsd / cost.totalNanoUsd : 0;
  return { inputNanoUsd: Math.round(stated * inputShare), totalNanoUsd: stated };
}

/**
 * Replaces the hold by what the call used. Without `output` it used nothing, and is not counted either.
 * Throws if what the call made cannot be recorded, since the client could not reach it again.
 */
export async function settle(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  hold: Hold,
  output: Output | undefined,
): Promise<void> {
  const { services, key, inferenceId } = exchange;
  if (!key) return;
  if (request.free) return settleFree(exchange, attempt, hold, output !== undefined);
  const { features } = services;
  const created = output?.storedObject;
  if (created && request.creates && !request.unbilled && features.deferredCharges) {
    features.onSettle?.(exchange, attempt, { nanoUsd: 0, tokens: 0, counted: true });
    return features.deferredCharges.start({
      requestId: exchange.id,
      inferenceId,
      key,
      user: exchange.user,
      request,
      attempt,
      hold,
      created,
    });
  }

  const usage = output && !request.unbilled ? completeUsage(request, attempt, output) : undefined;
  if (usage) {
    attempt.usage = usage;
    attempt.estimated = usage !== output?.usage;
    attempt.cost = priceUsage(attempt, usage);
    const [costNanoUsd, heldNanoUsd] = [attempt.cost?.totalNanoUsd ?? 0, attempt.heldNanoUsd];
    if (heldNanoUsd !== undefined && costNanoUsd > heldNanoUsd)
      services.log.warn(
        { requestId: exchange.id, costNanoUsd, heldNanoUsd },
        'a call cost more than was held for it',
      );
  }
  const remembered = output && rememberState(exchange, attempt, output.issued);
  const told = features.onCharge?.({
    virtualKey: key.id,
    billing: key.entry.billing,
    inferenceId,
    costNanoUsd: exchange.costNanoUsd,
  });
  const counted = rememberPrefix(exchange, attempt);
  const reading = await settleHold(exchange, attempt, hold, {
    nanoUsd: attempt.cost?.totalNanoUsd ?? 0,
    tokens: usage ? usage.inputTokens + usage.outputTokens : 0,
    counted: output !== undefined,
  });
  attempt.reading = reading ?? attempt.reading;
  services.holdQueue.released(attempt.target.counters);
  // With the ledger unreachable there is no point in waiting for the same Redis again.
  if (reading || attempt.target.counters.length === 0)
    await (told || counted ? Promise.all([remembered, told, counted]) : remembered);
  if (created) await saveStoredObject(services, key.id, attempt, created);
}
