import type { Logger } from 'pino';
import { GatewayError } from '../base/errors.ts';
import { isPayload } from '../base/uploads/payload.ts';
import type { Call } from '../protocols/protocol.ts';
import { addressOf } from './address.ts';
import type { Logins } from './login/logins.ts';
import type { Model, Provider, ProviderKey } from './provider.ts';
import type { Transport, UpstreamRequest } from './transport.ts';
import { redacted, secretsOf } from './upstream-error.ts';

const LOGIN_TIMEOUT_MS = 30_000;

/** What any call to a provider needs. */
export interface CallServices {
  http: Transport;
  logins: Logins;
  log: Logger;
}

export interface Callee {
  provider: Provider;
  model: Model;
  key: ProviderKey;
  /** The client's headers that go with each call. */
  forwarded?: Record<string, string>;
}

export function upstreamRequest(
  { provider, model, key, forwarded }: Callee,
  call: Omit<Call, 'body'>,
  body: Call['body'],
): UpstreamRequest {
  const headers: Record<string, string> = { 'user-agent': 'weir' };
  if (!call.anonymous) Object.assign(headers, forwarded, call.headers, provider.entry.headers);
  headers['content-type'] = isPayload(body) ? body.type : 'application/json';
  headers['accept-encoding'] = 'identity';
  if (isPayload(body)) headers['content-length'] = String(body.length);
  const url = call.path.startsWith('http') ? new URL(call.path) : undefined;
  const origin = url?.origin ?? key.origin;
  return {
    method: call.method ?? 'POST',
    origin,
    path: url ? url.pathname + url.search : addressOf(provider, key, model, call.path),
    headers,
    body,
    caBundle: call.anonymous && origin !== key.origin ? undefined : provider.entry.caBundle,
  };
}

/** Done afresh for each attempt, since signatures and tokens expire. Gives the secrets that it used. */
export async function logIn(
  { logins, log }: CallServices,
  { provider, key }: Callee,
  requests: UpstreamRequest[],
  whenCancelled: (listener: (reason: GatewayError) => void) => void,
): Promise<string[] | GatewayError> {
  const pending = requests.map(logins.of(provider.vendor, key));
  if (Array.isArray(pending[0])) return pending[0];
  let timer: NodeJS.Timeout | undefined;
  try {
    const givenUp = new Promise<never>((_resolve, reject) => {
      timer = setTimeout(() => reject(new Error('no answer in time')), LOGIN_TIMEOUT_MS);
      whenCancelled(reject);
    });
    return [...new Set((await Promise.race([Promise.all(pending), givenUp])).flat())];
  } catch (error) {
    if (error instanceof GatewayError) return error;
    log.warn(
      { providerKey: key.name, cause: withoutSecrets((error as Error).message, key) },
      'could not get cloud credentials',
    );
    return new GatewayError(
      502,
      'upstream_login_failed',
      `ProviderKey "${key.name}" could not get cloud credentials. See the gateway's log.`,
    );
  } finally {
    clearTimeout(timer);
  }
}

/** An identity service may quote what it was sent: a part of the credential, or a signed token. */
function withoutSecrets(message: string, { credential }: ProviderKey): string {
  const secrets = Object.values<string>(JSON.parse(credential ?? '[]'));
  return redacted(message, secretsOf({ secrets }))
    .replace(/eyJ[\w.-]{20,}/g, '[redacted]')
    .slice(0, 500);
}
