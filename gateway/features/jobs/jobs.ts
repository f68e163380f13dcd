import { setTimeout as sleep } from 'node:timers/promises';
import { recordsUnreachable } from '../../base/errors.ts';
import type { Observability } from '../../observe/observability.ts';
import { NO_USAGE } from '../../protocols/usage.ts';
import type { Feature } from '../../request/features.ts';
import type { Services } from '../../request/services.ts';
import type { StartedWork } from '../../request/settle/charge-hooks.ts';
import { saveStoredObject, unrecorded } from '../../request/settle/save-stored-object.ts';
import { JOB_COLLECTION, type Job } from './job.ts';
import { JobWatcher } from './job-watcher.ts';

const RETRY_PAUSE_MS = 500;

/** Keeps the hold of a batch or a video while the provider works, and charges it when it ends. */
export function jobsFeature(services: Services, observability: Observability): Feature {
  const watcher = new JobWatcher(services, observability);
  return {
    deferredCharges: {
      start: (work) => startJob(services, watcher, work),
      noticed: (kind, storedObject) => watcher.noticed(kind, storedObject),
      isCharged: (id) =>
        services.records.get(JOB_COLLECTION, [id]).then(([open]) => !open, recordsUnreachable),
    },
    onConfig: (config) => watcher.use(config),
    close: () => watcher.stop(),
  };
}

async function startJob(services: Services, watcher: JobWatcher, work: StartedWork): Promise<void> {
  const { requestId, key, request, attempt, hold, created } = work;
  const { provider, model } = attempt.target;
  const job: Job = {
    id: work.inferenceId,
    requestId,
    kind: created.kind as Job['kind'],
    objectId: created.id,
    virtualKey: key.id,
    team: key.entry.team,
    customer: key.entry.customer,
    user: work.user,
    billing: key.entry.billing,
    provider: provider.name,
    key: attempt.key?.name ?? '',
    model: model.name,
    startedMs: services.now(),
    price: attempt.price?.(),
    assumed: request.assumed ?? NO_USAGE,
    lines: hold.durableLines(),
  };
  async function handOver(): Promise<void> {
    attempt.reading =
      (await hold.settle({ nanoUsd: 0, tokens: 0, counted: true, durable: true })) ?? attempt.reading;
    await watcher.extend(job);
    await saveStoredObject(services, key.id, attempt, created, job.id);
  }
  if (await watcher.add(job)) return handOver();

  // Redis may yet apply the write that it did not answer, so a charge now could be a second one.
  // The job queues instead, as charges do, and keeps its hold.
  const { kind, objectId: id, virtualKey } = job;
  services.log.error({ requestId, kind, id, virtualKey }, 'could not record a job; retrying');
  async function retry(): Promise<void> {
    do await sleep(RETRY_PAUSE_MS, undefined, { ref: false });
    while (!(await watcher.add(job)));
    await handOver();
  }
  // Should only the stored object's record fail, the job writes it at its first look.
  retry().catch(() => {});
  throw unrecorded(created);
}
