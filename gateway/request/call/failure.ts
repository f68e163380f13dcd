import { CLIENT_GONE, type GatewayError, SHUTTING_DOWN } from '../../base/errors.ts';
import { type ErrorMeaning, meaningOf } from '../../protocols/error-meanings.ts';

export type FailureKind =
  /** The caller's own mistake, or nobody is left to answer: nothing else is tried. */
  | 'final'
  /** The prompt is too long for this model. Only one with a larger window is tried. */
  | 'overflow'
  /** The provider refused this key. */
  | 'credential'
  /** This key or server lacks the model. */
  | 'missing'
  | 'rate'
  /** This request alone is more than the key's limit or credit. Another key may have more, but no wait helps. */
  | 'oversized'
  | 'server'
  /** Not retried, since the provider may still be at work; a fallback may follow. */
  | 'timeout'
  /** Weir turned it away before any call. */
  | 'refused';

const KINDS: Record<ErrorMeaning, FailureKind> = {
  account: 'credential',
  model: 'missing',
  rate: 'rate',
  size: 'oversized',
  server: 'server',
  overflow: 'overflow',
  request: 'final',
};

export function failureKind(error: GatewayError): FailureKind {
  const { status, type, details } = error;
  if (error === CLIENT_GONE || error === SHUTTING_DOWN) return 'final';
  if (!details.upstream) {
    return type === 'upstream_timeout' ? 'timeout' : type.startsWith('upstream_') ? 'server' : 'refused';
  }
  const meaning = meaningOf(error);
  if (meaning) return KINDS[meaning];
  if (status === 401 || status === 403) return 'credential';
  if (status === 404) return 'missing';
  return status >= 500 || status === 408 ? 'server' : 'final';
}

/** A signature from another endpoint or account looks like any other until the provider says so. */
export function refusesSignatures({
  error,
  committed,
}: {
  error?: GatewayError;
  committed?: boolean;
}): boolean {
  const refused = error?.status === 400 && error.details.upstream !== undefined && !committed;
  return refused && /thought.?signature|signature.{1,10}thinking|encrypted.content/i.test(error.message);
}
