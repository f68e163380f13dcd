import { isMainThread } from 'node:worker_threads';
import { collectGarbage, MEGABYTE, usedBytes } from '../memory.ts';

const BYTES_PER_COLLECTION = 4 * MEGABYTE;
const MOST_GROWTH_BYTES = 12 * MEGABYTE;

let bytes = 0;
let leastUsedBytes = Number.POSITIVE_INFINITY;

/**
 * Buffers live outside the heap, so V8 lets some 80 MB of spent ones pile up behind a large transfer.
 * A collection of the young generation frees them, and takes about a millisecond.
 */
export function reclaimAfter({ length }: Buffer): void {
  bytes += length;
  if (bytes < BYTES_PER_COLLECTION) return;
  bytes = 0;
  collectGarbage('young');
  if (!isMainThread) reclaimOld();
}

/** A worker keeps each chunk while it parses it, long enough for it to leave the young generation. */
function reclaimOld(): void {
  const used = usedBytes();
  leastUsedBytes = Math.min(leastUsedBytes, used);
  if (used - leastUsedBytes < MOST_GROWTH_BYTES) return;
  collectGarbage('all');
  leastUsedBytes = usedBytes();
}
