import { hash } from 'node:crypto';

export const MAX_USER_LENGTH = 256;
const HASH_LENGTH = 32;

/** What would end a line, or change how the text around it is shown. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/**
 * A user as Weir keeps them: one short line, fit for a Redis key, a status line and a log. A long name keeps its
 * start and ends in a hash of the whole, so that no request is refused for it and no two become one.
 */
export function userName(given: string): string | undefined {
  const text = given.trim();
  const short =
    text.length <= MAX_USER_LENGTH
      ? text
      : `${text.slice(0, MAX_USER_LENGTH - HASH_LENGTH - 1)}~${hash('sha256', text).slice(0, HASH_LENGTH)}`;
  // A slice would keep the whole text in memory.
  const copy = given.length > MAX_USER_LENGTH ? Buffer.from(short).toString() : short;
  return copy.replace(UNPRINTABLE, '\ufffd') || undefined;
}
