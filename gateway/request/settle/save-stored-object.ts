import { GatewayError } from '../../base/errors.ts';
import type { StoredObjectChange } from '../../stores/stored-object.ts';
import type { Attempt } from '../attempt.ts';
import type { Services } from '../services.ts';

export function unrecorded({ kind, id }: StoredObjectChange): GatewayError {
  const message = `The provider has answered about ${kind} "${id}", but Redis could not record that.`;
  return new GatewayError(503, 'ledger_unavailable', message, { retryAfterMs: 1000 });
}

/** Records a file, batch or video for the key that made it. */
export async function saveStoredObject(
  { storedObjects, features, log }: Services,
  virtualKey: string,
  attempt: Attempt,
  change: StoredObjectChange,
  chargeId?: string,
): Promise<void> {
  const { provider, model } = attempt.target;
  const origin = { provider: provider.name, key: attempt.key?.name ?? '', model: model.name, job: chargeId };
  const saved = await storedObjects.apply(virtualKey, change, origin).catch(({ message: cause }) => {
    log.error({ cause, kind: change.kind, id: change.id }, 'could not record what a provider holds');
    throw unrecorded(change);
  });
  if (saved) features.deferredCharges?.noticed(change.kind, saved);
}
