import type { IncomingHttpHeaders } from 'node:http';
import type { GatewayError } from '../base/errors.ts';
import { header } from '../base/headers.ts';

/** Clients that need something of their own, by how they introduce themselves. */

const agentOf = (headers: IncomingHttpHeaders) => header(headers, 'user-agent') ?? '';

export const isCodex = (headers: IncomingHttpHeaders): boolean =>
  /^codex/i.test(header(headers, 'originator') ?? agentOf(headers));

/** Vercel's AI SDK, on which opencode is built. */
export const usesAiSdk = (headers: IncomingHttpHeaders): boolean => agentOf(headers).includes('ai-sdk/');

const LONGEST_QUIET_WAIT_MS = 60_000;

/**
 * Codex and opencode obey any `Retry-After` without saying why, so a spent budget would look like a hang of
 * hours. This gives the status on which they stop and show the message instead.
 */
export function stoppingStatus(
  { status, details }: GatewayError,
  headers: IncomingHttpHeaders,
): number | undefined {
  const lasts =
    status === 402 ||
    details.lasting ||
    details.lasting ||
    (status === 429 && (details.retryAfterMs ?? 0) > LONGEST_QUIET_WAIT_MS);
  if (!lasts) return undefined;
  return isCodex(headers) ? 400 : agentOf(headers).startsWith('opencode/') ? 402 : undefined;
}
