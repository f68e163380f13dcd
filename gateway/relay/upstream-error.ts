import type { IncomingHttpHeaders } from 'node:http';
import { GatewayError } from '../errors.ts';
import type { Attempt } from '../exchange.ts';
import { header } from '../headers.ts';

/** Shorter ones are placeholders, such as "ollama", and removing those would only garble messages. */
const MIN_SECRET_LENGTH = 8;

export const secretOf = ({ key }: Attempt): string | undefined =>
  key?.credential && key.credential.length >= MIN_SECRET_LENGTH ? key.credential : undefined;

/** Completes a provider's error with its `Retry-After`, and removes our key, which some providers quote. */
export function providerError(error: GatewayError, attempt: Attempt): GatewayError {
  const { upstream } = error.details;
  if (!upstream) return error;
  const secret = secretOf(attempt);
  const redact = (text: string) => (secret ? text.replaceAll(secret, '[redacted]') : text);
  const waitable = error.status === 429 || error.status >= 500;
  return new GatewayError(error.status, redact(error.type), redact(error.message), {
    upstream: JSON.parse(JSON.stringify(upstream), (_name, value) =>
      typeof value === 'string' ? redact(value) : value,
    ),
    retryAfterMs: waitable ? retryAfterMs(attempt.upstreamHeaders ?? {}) : undefined,
  });
}

function retryAfterMs(headers: IncomingHttpHeaders): number | undefined {
  const text = header(headers, 'retry-after') ?? '';
  const readings = [
    Number(header(headers, 'retry-after-ms')),
    text ? Number(text) * 1000 : Number.NaN,
    Date.parse(text) - Date.now(),
  ];
  const ms = readings.find(Number.isFinite);
  return ms === undefined ? undefined : Math.max(0, ms);
}
