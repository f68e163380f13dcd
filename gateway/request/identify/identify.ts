import type { IncomingHttpHeaders } from 'node:http';
import { hashToken } from '../../../crds/minted-token.ts';
import { GatewayError } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';
import type { Config, VirtualKey } from '../../config/config.ts';
import type { RequestContext } from '../../protocols/protocol.ts';

/** Where the vendors' SDKs put an API key, after Bifrost's own header. */
export const KEY_HEADERS = ['x-bf-vk', 'authorization', 'x-api-key', 'x-goog-api-key', 'api-key'];

/** Gemini's clients may put it in the URL. */
export const KEY_PARAMETER = 'key';

const KEY_PLACES = [...KEY_HEADERS, KEY_PARAMETER];

/** Finds the caller's virtual key, before any of the body is read. */
export function identify(
  config: Config,
  context: RequestContext,
  requiredHeaders: readonly string[],
  nowMs: number,
): VirtualKey {
  const { headers } = context;
  requireHeaders(headers, requiredHeaders);
  const key = lookUpKey(config, context, nowMs);
  if (typeof key === 'string') throw noKey(key);
  checkKey(key, headers, nowMs);
  return key;
}

/** AWS's SDKs sign with the token as their access key id. That id is the secret here, so the signature adds nothing. */
const AUTHORIZATION = /^(?:Bearer +(.+)$|AWS4-HMAC-SHA256 +Credential=([^/]+)\/)/i;

export function lookUpKey(
  config: Config,
  { headers, query }: RequestContext,
  nowMs: number,
): VirtualKey | 'unknown' | 'missing' {
  let presented = false;
  for (const name of KEY_PLACES) {
    const value = name === KEY_PARAMETER ? query.get(name) : header(headers, name);
    const token =
      name === 'authorization' ? value && AUTHORIZATION.exec(value)?.slice(1).find(Boolean) : value;
    if (!token) continue;
    presented = true;
    const entry = config.token(hashToken(token));
    const key =
      entry && nowMs < (entry.expiresAtMs ?? Number.POSITIVE_INFINITY) && config.virtualKey(entry.virtualKey);
    if (key) return key;
    // An SDK may fill its own header with a placeholder, but this one is always meant.
    if (name === 'x-bf-vk') break;
  }
  return presented ? 'unknown' : 'missing';
}

function noKey(why: 'unknown' | 'missing'): GatewayError {
  return why === 'unknown'
    ? new GatewayError(
        401,
        'access_not_found',
        'This virtual key is unknown. It may have been rotated or deleted.',
      )
    : new GatewayError(
        401,
        'virtual_key_required',
        'Send a virtual key, as in "Authorization: Bearer <token>".',
      );
}

export function checkKey({ entry }: VirtualKey, headers: IncomingHttpHeaders, nowMs: number): void {
  if (entry.guarded) {
    const message = `VirtualKey "${entry.name}" has a restriction that this gateway is too old to enforce (${entry.needs?.join(', ')}). Retry, or finish the upgrade.`;
    throw new GatewayError(503, 'gateway_outdated', message, { retryAfterMs: 1000 });
  }
  if (!entry.active)
    throw new GatewayError(403, 'access_blocked', `VirtualKey "${entry.name}" is not active.`);
  if (entry.expiresAtMs !== undefined && nowMs >= entry.expiresAtMs) {
    const when = new Date(entry.expiresAtMs).toISOString();
    throw new GatewayError(403, 'access_blocked', `VirtualKey "${entry.name}" expired at ${when}.`);
  }
  if (entry.requiredHeaders) requireHeaders(headers, entry.requiredHeaders);
}

export function requireHeaders(headers: IncomingHttpHeaders, names: readonly string[]): void {
  const missing = names.filter((name) => !header(headers, name));
  if (missing.length > 0) {
    throw new GatewayError(
      400,
      'missing_required_headers',
      `Required headers are missing: ${missing.join(', ')}.`,
    );
  }
}
