import { setTimeout as sleep } from 'node:timers/promises';
import { GatewayError } from '../../base/errors.ts';
import type { Job } from '../../features/jobs/job.ts';
import type { Hold } from '../../ledger/ledger.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import { NO_USAGE } from '../../protocols/usage.ts';
import type { StoredObjectChange } from '../../stores/stored-object.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';

const RETRY_PAUSE_MS = 500;

function unrecorded({ kind, id }: StoredObjectChange): GatewayError {
  const message = `The provider has answered about ${kind} "${id}", but Redis could not record that.`;
  return new GatewayError(503, 'ledger_unavailable', message, { retryAfterMs: 1000 });
}

/** Records a file, batch or video for the key that made it. */
export async function saveStoredObject(
  { services, key }: Exchange,
  attempt: Attempt,
  change: StoredObjectChange,
  job?: string,
): Promise<void> {
  const { provider, model } = attempt.target;
  const origin = { provider: provider.name, key: attempt.key?.name ?? '', model: model.name, job };
  const storedObject = await services.storedObjects
    .apply(key?.id ?? '', change, origin)
    .catch(({ message: cause }) => {
      services.log.error(
        { cause, kind: change.kind, id: change.id },
        'could not record what a provider holds',
      );
      throw unrecorded(change);
    });
  if (storedObject) services.jobs.noticed(change.kind, storedObject);
}

/** Hands the hold to a job, which charges when the work ends. */
export async function startJob(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  hold: Hold,
  made: StoredObjectChange,
): Promise<void> {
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
    lines: hold.durableLines(),
  };
  async function handOver(): Promise<void> {
    attempt.reading =
      (await hold.settle({ nanoUsd: 0, tokens: 0, counted: true, durable: true })) ?? attempt.reading;
    await services.jobs.extend(job);
    await saveStoredObject(exchange, attempt, made, job.id);
  }
  if (await services.jobs.add(job)) return handOver();

  // Redis may yet apply the write that it did not answer, so a charge now could be a second one.
  // The job queues instead, as charges do, and keeps its hold.
  const { requestId, kind, objectId: id, virtualKey } = job;
  services.log.error({ requestId, kind, id, virtualKey }, 'could not record a job; retrying');
  async function retry(): Promise<void> {
    do await sleep(RETRY_PAUSE_MS, undefined, { ref: false });
    while (!(await services.jobs.add(job)));
    await handOver();
  }
  // Should only the holding's record fail, the job writes it at its first look.
  retry().catch(() => {});
  throw unrecorded(made);
}
