import { collectGarbage } from '../memory.ts';

const BYTES_PER_COLLECTION = 4 * 1024 * 1024;

let bytes = 0;

/**
 * Buffers live outside the heap, so V8 lets some 80 MB of spent ones pile up behind a large transfer.
 * A collection of the young generation frees them, and takes about a millisecond.
 */
export function reclaimAfter({ length }: Buffer): void {
  bytes += length;
  if (bytes < BYTES_PER_COLLECTION) return;
  bytes = 0;
  collectGarbage('young');
}
