import { rememberCost } from '../../features/billing/remember-cost.ts';
import type { Hold } from '../../ledger/ledger.ts';
import type { InferenceRequest, Output } from '../../protocols/protocol.ts';
import type { Usage } from '../../protocols/usage.ts';
import { type Cost, costOf } from '../../providers/price.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { rememberState } from '../read/find-pin.ts';
import { completeUsage } from './complete-usage.ts';
import { saveStoredObject, startJob } from './save-stored-object.ts';

export function priceUsage({ request }: Exchange, attempt: Attempt, usage: Usage): Cost | undefined {
  const price = attempt.price?.(usage.serviceTier ?? request?.serviceTier);
  return price && costOf(price, usage);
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
  if (request.free) return;
  const made = output?.storedObject;
  if (made && request.creates && !request.unbilled) return startJob(exchange, request, attempt, hold, made);

  const usage = output && !request.unbilled ? completeUsage(request, attempt, output) : undefined;
  if (usage) {
    attempt.usage = usage;
    attempt.estimated = usage !== output?.usage;
    attempt.cost = priceUsage(exchange, attempt, usage);
  }
  const remembered = output && rememberState(exchange, attempt, output.issued);
  const billed =
    exchange.key?.entry.billing &&
    rememberCost(exchange.services, exchange.key.id, exchange.inferenceId, exchange.costNanoUsd);
  const reading = await hold.settle({
    nanoUsd: attempt.cost?.totalNanoUsd ?? 0,
    tokens: usage ? usage.inputTokens + usage.outputTokens : 0,
    counted: output !== undefined,
  });
  attempt.reading = reading ?? attempt.reading;
  // With the ledger unreachable there is no point in waiting for the same Redis again.
  if (reading || attempt.target.counters.length === 0)
    await (billed ? Promise.all([remembered, billed]) : remembered);
  if (made) await saveStoredObject(exchange, attempt, made);
}
