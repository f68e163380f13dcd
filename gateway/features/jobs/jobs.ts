import { recordsUnreachable } from '../../base/errors.ts';
import type { Hold, Reading } from '../../ledger/ledger.ts';
import type { Observability } from '../../observe/observability.ts';
import { NO_USAGE } from '../../protocols/usage.ts';
import type { Feature } from '../../request/features.ts';
import type { Services } from '../../request/services.ts';
import type { StartedWork } from '../../request/settle/charge-hooks.ts';
import {
  originOf,
  RECORD_PATIENCE_MS,
  storedObjectWrite,
  unrecorded,
} from '../../request/settle/save-stored-object.ts';
import type { Write } from '../../stores/pending-writes.ts';
import { withinRecordSize } from '../../stores/stored-objects.ts';
import { billOf } from './bill.ts';
import { JOB_COLLECTION, type Job } from './job.ts';
import { JobWatcher } from './job-watcher.ts';

/** Keeps the hold of a batch or a video while the provider works, and charges it when it ends. */
export function jobsFeature(services: Services, observability: Observability): Feature {
  const watcher = new JobWatcher(services, observability);
  return {
    deferredCharges: {
      hasRoom: async (virtualKey) =>
        (await services.records.bytes(JOB_COLLECTION, virtualKey)) < services.storeRoom.jobsPerKey,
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
  const origin = { ...originOf(attempt), job: job.id };
  const record = storedObjectWrite(services, key.id, withinRecordSize(created), origin);
  const write = jobWrite(watcher, job, hold, record);
  const isWritten = await services.pendingWrites.write(key.id, write, RECORD_PATIENCE_MS);
  attempt.reading = write.reading ?? attempt.reading;
  if (isWritten) return;
  const { kind, objectId: id, virtualKey } = job;
  services.log.error({ requestId, kind, id, virtualKey }, 'could not record a job; retrying');
  throw unrecorded(created);
}

/**
 * Records the job, hands it the hold, and records its object. Redis may yet apply a write that it did not answer,
 * so a charge after a failure could be a second one. The job waits instead, as charges do, and keeps its hold.
 */
function jobWrite(watcher: JobWatcher, job: Job, hold: Hold, record: Write): Write & { reading?: Reading } {
  let isSettled = false;
  const write: Write & { reading?: Reading } = {
    name: `job for ${record.name}`,
    bytes: 2 * JSON.stringify(job).length + record.bytes,
    isVital: true,
    async run() {
      if (!isSettled) await watcher.add(job);
      // It may have been dropped meanwhile.
      if (!isSettled) {
        isSettled = true;
        write.reading = await hold.settle({ nanoUsd: 0, tokens: 0, counted: true, durable: true });
        await watcher.extend(job);
      }
      await record.run();
    },
    // Nobody will see it end, and it must not be free.
    onDropped() {
      if (isSettled) return;
      isSettled = true;
      const { nanoUsd, inputTokens, outputTokens } = billOf(job, job.assumed, true);
      void hold.settle({ nanoUsd, tokens: inputTokens + outputTokens, counted: true });
    },
  };
  return write;
}
