import { cacheWritesOf } from './cache-writes.ts';
import { prefixesOf } from './prefixes.ts';
import type { AsSent, History, InferenceRequest, Recipient } from './protocol.ts';

/** Without a `salt`, no prefixes are wanted. */
export function historyOf(
  request: Pick<InferenceRequest, 'source' | 'wire'>,
  target: Recipient,
  sent: AsSent,
  salt: string | undefined,
): History | undefined {
  const root = request.source?.();
  if (!root || !request.wire) return undefined;
  const cacheWrites = cacheWritesOf(root, target, sent);
  if (salt === undefined) return { cacheWrites, prefixes: [] };
  const { all, whole } = prefixesOf(root, request.wire, salt);
  // With these the provider's count is not that of the request alone.
  const isCountable =
    !sent.hostedTools?.compacts && !/"(clear_tool_uses|truncation|transforms)/.test(root.toText());
  return { cacheWrites, prefixes: all, own: isCountable ? whole?.digest : undefined };
}
