import type { VirtualKey } from '../../config/config.ts';

/** Whose request it is, where callers are kept apart. A tenant can make itself more keys, so they are one caller. */
export const callerOf = ({ key }: { key: VirtualKey | undefined }): string =>
  key?.entry.tenant ? key.entry.namespace : (key?.id ?? '');
