import type { IncomingHttpHeaders } from 'node:http';
import { GatewayError } from '../base/errors.ts';
import { header } from '../base/headers.ts';
import { asObjects, asText, isObject, type JsonObject } from '../base/json-text.ts';
import type { Provider } from './provider.ts';

/** Shorter ones are placeholders, such as "ollama", and removing those would only garble messages. */
const MIN_SECRET_LENGTH = 8;

/** This much of a secret's start is taken for the secret, in a message that was cut short inside it. */
const TELLING_LENGTH = 16;

/** Also as a URL and as JSON spell them. */
export function secretsOf({ secrets = [] }: { secrets?: string[] }): string[] {
  const long = secrets.filter((secret) => secret.length >= MIN_SECRET_LENGTH);
  if (!long.some((secret) => /[^\w.-]/.test(secret))) return long;
  return long.flatMap((secret) => [
    secret,
    encodeURIComponent(secret.toWellFormed()),
    JSON.stringify(secret).slice(1, -1),
  ]);
}

/** Replaces each run of `text` that begins as a secret does, as far as the two agree. */
export function redacted(text: string, secrets: readonly string[]): string {
  const agreeing = (secret: string, at: number) => {
    let length = 0;
    while (length < secret.length && secret[length] === text[at + length]) length++;
    return length;
  };
  let [kept, from] = ['', 0];
  const starts = secrets.map((secret) => secret.slice(0, TELLING_LENGTH));
  if (!starts.some((start) => text.includes(start))) return text;
  for (let at = 0; at < text.length; at++) {
    if (!starts.some((start) => text.startsWith(start, at))) continue;
    kept += `${text.slice(from, at)}[redacted]`;
    from = at + Math.max(...secrets.map((secret) => agreeing(secret, at)));
    at = from - 1;
  }
  return kept + text.slice(from);
}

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
  const secrets = secretsOf(attempt);
  const redact = (text: string) => redacted(text, secrets);
  if (!upstream) {
    // Weir's own words about a reply may quote it.
    const message = redact(error.message);
    return message === error.message
      ? error
      : new GatewayError(error.status, error.type, message, error.details);
  }
  const redactIn = (_name: string, value: unknown) => {
    if (typeof value === 'string') return redact(value);
    return isObject(value)
      ? Object.fromEntries(Object.entries(value).map(([name, item]) => [redact(name), item]))
      : value;
  };
  const waitable = error.status === 429 || error.status >= 500;
  return new GatewayError(error.status, redact(error.type), redact(error.message), {
    upstream: JSON.parse(JSON.stringify(upstream), redactIn),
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
