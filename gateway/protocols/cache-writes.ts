import type { JsonNode } from '../base/json-node.ts';
import type { AsSent, Recipient } from './protocol.ts';
import type { CacheWrites } from './usage.ts';

/** An escape in place of a letter or a digit, behind which any name could hide. */
const ESCAPED_LETTER = /\\u00(3[0-9]|[4-7][0-9a-f])/i;

/** The dearest way in which this request can make its provider write to the cache. */
export function cacheWritesOf(
  root: JsonNode,
  { provider, model }: Recipient,
  { isRelayed }: AsSent,
): CacheWrites {
  const text = root.toText();
  if (/"(1h|12h|24h)"/.test(text) || ESCAPED_LETTER.test(text)) return 'long';
  const needsMarks = (model.rules.cachePoints ?? 'none') !== 'none';
  const mayBeMarked =
    /cache_control|cachePoint|prompt_cache/.test(text) ||
    (!isRelayed && provider.entry.promptCache !== 'off');
  return needsMarks && !mayBeMarked ? 'none' : 'short';
}
