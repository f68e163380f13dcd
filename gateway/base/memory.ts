import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { GatewayError, OVERLOADED } from './errors.ts';

export const MEGABYTE = 2 ** 20;

export interface MemoryLimits {
  /** Past this much in long-lived objects, V8 ends the process. */
  heapBytes: number;
  /** Past this, the kernel does. */
  processBytes: number;
}

export function memoryLimits(): MemoryLimits {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const stated = [...flags.matchAll(/--max[-_]old[-_]space[-_]size[= ](\d+)/g)].at(-1)?.[1];
  // V8's own figure includes the young generation.
  const heapBytes = stated ? Number(stated) * MEGABYTE : 0.9 * getHeapStatistics().heap_size_limit;
  // Node gives the heap half of a container's memory, which also serves where there is no container.
  const container = process.constrainedMemory();
  return { heapBytes, processBytes: container > 0 && container < 2 ** 40 ? container : 2 * heapBytes };
}

let collect: ((options?: { type: 'minor' | 'major'; flavor?: 'last-resort' }) => void) | undefined;

export function collectGarbage(generation: 'young' | 'all' | 'shrinking'): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc');
  }
  if (generation === 'young') collect?.({ type: 'minor' });
  else if (generation === 'all') collect?.();
  else collect?.({ type: 'major', flavor: 'last-resort' });
}

/** Of this thread, with its Buffers. */
export function usedBytes(): number {
  const { used_heap_size: heap, external_memory: external } = getHeapStatistics();
  return heap + external;
}

const VALUE_BYTES = 48;

/** About the most that plain data takes. Functions, and what they keep, count as nothing. */
export function dataBytes(value: unknown): number {
  if (typeof value === 'string') return VALUE_BYTES + 2 * value.length;
  if (typeof value !== 'object' || value === null) return VALUE_BYTES;
  const entries = Array.isArray(value) || value instanceof Map ? value : Object.entries(value).flat();
  let bytes = VALUE_BYTES;
  for (const entry of entries) bytes += dataBytes(entry);
  return bytes;
}

const CHECKED_BYTES = 16 * MEGABYTE;
/** Below the process's limit: garbage is collected within the first, and work is refused within the second. */
const MARGIN_BYTES = { collect: 256 * MEGABYTE, refuse: 96 * MEGABYTE };
let allowed: ThreadLimits | undefined;

export interface ThreadLimits {
  threadBytes: number;
  processBytes: number;
}

export function limitThread(limits: ThreadLimits): void {
  allowed = limits;
}

/** To be called before a large copy is made. A full heap would end the whole process, not just the thread. */
export function makeRoom(bytes: number): void {
  if (bytes < CHECKED_BYTES || !allowed) return;
  const { threadBytes, processBytes } = allowed;
  const fitsThread = () => usedBytes() + bytes <= threadBytes;
  const fitsProcess = (margin: number) => process.memoryUsage.rss() + bytes + margin <= processBytes;
  if (fitsThread() && fitsProcess(MARGIN_BYTES.collect)) return;
  collectGarbage('shrinking');
  if (fitsThread()) {
    if (fitsProcess(MARGIN_BYTES.refuse)) return;
    throw OVERLOADED;
  }
  const most = Math.round(threadBytes / MEGABYTE);
  const message = `Rewriting this request takes more than the ${most} MB of memory that this gateway has for one. Send less, or give the gateway more memory.`;
  throw new GatewayError(413, 'request_too_large', message);
}
