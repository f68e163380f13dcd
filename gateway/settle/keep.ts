import { GatewayError } from '../errors.ts';
import type { Attempt, Exchange } from '../exchange.ts';
import type { Job } from '../jobs/job.ts';
import type { Hold } from '../ledger/ledger.ts';
import type { InferenceRequest } from '../protocols/protocol.ts';
import { NO_USAGE } from '../protocols/usage.ts';
import type { HoldingChange } from '../state/holding.ts';

/** Records a file, batch or video for the key that made it. */
export async function keepHolding(
  { services, key }: Exchange,
  attempt: Attempt,
  change: HoldingChange,
  job?: string,
): Promise<void> {
  const { provider, model } = attempt.target;
  const origin = { provider: provider.name, key: attempt.key?.name ?? '', model: model.name, job };
  const holding = await services.holdings.apply(key?.id ?? '', change, origin).catch(({ message: cause }) => {
    services.log.error({ cause, kind: change.kind, id: change.id }, 'could not record what a provider holds');
    const message = `The provider has answered about ${change.kind} "${change.id}", but Redis could not record that.`;
    throw new GatewayError(503, 'ledger_unavailable', message, { retryAfterMs: 1000 });
  });
  if (holding) services.jobs.noticed(change.kind, holding);
}

/** Hands the hold to a job, which charges when the work ends. False if it could not: the caller charges now. */
export async function startJob(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  hold: Hold,
  made: HoldingChange,
): Promise<boolean> {
  const { services, key, inferenceId } = exchange;
  const { provider, model } = attempt.target;
  const job: Job = {
    id: inferenceId,
    requestId: exchange.id,
    kind: made.kind as Job['kind'],
    objectId: made.id,
    virtualKey: key?.id ?? '',
    team: key?.entry.team,
    customer: key?.entry.customer,
    billing: key?.entry.billing,
    provider: provider.name,
    key: attempt.key?.name ?? '',
    model: model.name,
    startedMs: services.now(),
    price: attempt.price?.(undefined),
    assumed: request.assumed ?? NO_USAGE,
    lines: hold.lastingLines(),
  };
  if (!(await services.jobs.add(job))) return false;
  attempt.reading =
    (await hold.settle({ nanoUsd: 0, tokens: 0, counted: true, lasting: true })) ?? attempt.reading;
  await services.jobs.extend(job);
  await keepHolding(exchange, attempt, made, job.id);
  return true;
}
