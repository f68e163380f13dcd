import { GatewayError, recordsUnreachable } from '../../base/errors.ts';
import type { StoredObjectKind } from '../../stores/stored-object.ts';
import type { Services } from '../services.ts';

const full = (message: string) => new GatewayError(429, 'storage_limited', message, { lasting: true });

/** Refuses to make what could not be recorded, and so could be neither reached nor charged. */
export async function checkRoom(
  { storedObjects, pendingWrites, features }: Services,
  virtualKey: string,
  creates: StoredObjectKind,
): Promise<void> {
  if (pendingWrites.hasVital(virtualKey)) recordsUnreachable();
  const [fitsFile, fitsJob] = await Promise.all([
    // A batch leaves its results in files.
    creates === 'video' || storedObjects.hasRoomForFile(virtualKey),
    creates === 'file' || (features.deferredCharges?.hasRoom(virtualKey) ?? true),
  ]).catch(recordsUnreachable);
  if (!fitsFile)
    throw full('This key has as many files as requests.maxStoredMegabytesPerKey allows. Delete some.');
  if (!fitsJob)
    throw full('This key has too many unfinished batches and videos. Retry when some have ended.');
}
