import { GatewayError } from '../../base/errors.ts';
import type { Write } from '../../stores/pending-writes.ts';
import type { StoredObject, StoredObjectChange } from '../../stores/stored-object.ts';
import { idsIn, withinRecordSize } from '../../stores/stored-objects.ts';
import type { Attempt } from '../attempt.ts';
import type { Services } from '../services.ts';
import { rememberOwner } from './remember-state.ts';

/** How long a reply waits for Redis to come back. An SDK that gets an error makes the thing a second time. */
export const RECORD_PATIENCE_MS = 5000;

export function unrecorded({ kind, id }: StoredObjectChange): GatewayError {
  const message = `The provider has answered about ${kind} "${id}", but Redis could not record that yet.`;
  return new GatewayError(503, 'ledger_unavailable', message, { retryAfterMs: 1000 });
}

export const originOf = ({ target, key }: Attempt): Omit<StoredObject, 'object'> => ({
  provider: target.provider.name,
  key: key?.name ?? '',
  model: target.model.name,
});

/** Records a file, batch or video for the key that made it. If this throws, the write is still tried again. */
export async function saveStoredObject(
  services: Services,
  virtualKey: string,
  attempt: Attempt,
  change: StoredObjectChange,
): Promise<void> {
  const write = storedObjectWrite(services, virtualKey, withinRecordSize(change), originOf(attempt));
  if (!(await services.pendingWrites.write(virtualKey, write, RECORD_PATIENCE_MS))) throw unrecorded(change);
}

export const storedObjectWrite = (
  services: Services,
  virtualKey: string,
  change: StoredObjectChange,
  origin: Omit<StoredObject, 'object'>,
): Write => ({
  name: `${change.kind} ${change.id}`,
  bytes: 2 * JSON.stringify(change).length,
  isVital: true,
  async run() {
    const saved = await services.storedObjects.apply(virtualKey, change, origin);
    if (!saved) return;
    // A key's records say only what is its own. This tells any other key's request whose it is.
    const { provider, key, model } = saved;
    await rememberOwner(services, idsIn(change), { virtualKey, provider, key, model });
    services.features.deferredCharges?.noticed(change.kind, saved);
  },
});
