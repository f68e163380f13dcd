import type { Steps } from '../../protocols/protocol.ts';
import type { StoredObjectChange } from '../../stores/stored-object.ts';
import type { PortableCall } from './portable.ts';

/** What a worker may ask of the request that it works for. */
export interface Owner extends Pick<Steps, 'wait' | 'isCharged' | 'save'> {
  openSpool(): Promise<number>;
  ask(call: PortableCall): Promise<{ type: string; body: Uint8Array }>;
}

export const mainFunctions = (ownerOf: (id: number) => Owner) => ({
  openSpool: (id: number) => ownerOf(id).openSpool(),
  ask: (id: number, call: PortableCall) => ownerOf(id).ask(call),
  wait: (id: number, ms: number) => ownerOf(id).wait(ms),
  isCharged: (id: number, job: string) => ownerOf(id).isCharged(job),
  save: (id: number, change: StoredObjectChange) => ownerOf(id).save(change),
});

export type MainFunctions = ReturnType<typeof mainFunctions>;
