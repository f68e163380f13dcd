import type { IncomingHttpHeaders } from 'node:http';
import { GatewayError } from '../errors.ts';
import { header } from '../headers.ts';
import { asObjects, asText, type JsonObject } from '../protocols/json-text.ts';
import type { Provider } from '../providers/provider.ts';

/** Shorter ones are placeholders, such as "ollama", and removing those would only garble messages. */
const MIN_SECRET_LENGTH = 8;

export const secretsOf = ({ secrets = [] }: { secrets?: string[] }): string[] =>
  secrets.filter((secret) => secret.length >= MIN_SECRET_LENGTH);

export const timeoutError = ({ name, entry }: Provider): GatewayError =>
  new GatewayError(
    504,
    'upstream_timeout',
    `Provider "${name}" did not answer within ${entry.timeoutMs} ms.`,
  );

/** With the code only: the message would show clients the addresses behind the gateway. */
export function connectionError(
  { name }: Provider,
  status: number,
  cause: NodeJS.ErrnoException,
): GatewayError {
  const what = status === 0 ? 'could not be reached' : 'broke off its reply';
  return new GatewayError(
    502,
    'upstream_connection_error',
    `Provider "${name}" ${what} (${cause.code ?? cause.name}).`,
  );
}

/** Completes a provider's error with its `Retry-After`, and removes our key, which some providers quote. */
export function providerError(
  error: GatewayError,
  attempt: { secrets?: string[]; upstreamHeaders?: IncomingHttpHeaders },
): GatewayError {
  const { upstream } = error.details;
  if (!upstream) return error;
  const redact = (text: string) =>
    secretsOf(attempt).reduce((rest, secret) => rest.replaceAll(secret, '[redacted]'), text);
  const waitable = error.status === 429 || error.status >= 500;
  return new GatewayError(error.status, redact(error.type), redact(error.message), {
    upstream: JSON.parse(JSON.stringify(upstream), (_name, value) =>
      typeof value === 'string' ? redact(value) : value,
    ),
    retryAfterMs: waitable
      ? (retryAfterMs(attempt.upstreamHeaders ?? {}) ?? googleRetryMs(upstream))
      : undefined,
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

/** Google says it in the error instead of a header. */
function googleRetryMs({ details }: JsonObject): number | undefined {
  const seconds = asObjects(details)
    .map(({ retryDelay }) => Number.parseFloat(asText(retryDelay)))
    .find((value) => value >= 0);
  return seconds === undefined ? undefined : seconds * 1000;
}
