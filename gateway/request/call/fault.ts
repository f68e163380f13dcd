import type { GatewayError } from '../../base/errors.ts';
import { meaningOf, provesAccount } from '../../protocols/error-meanings.ts';
import type { FailureKind } from './failure.ts';
import type { Workload } from './workload.ts';

/** What a failed call says against a provider key. */
export interface Fault {
  /** A key that is only rate limited is alive, so it loses weight but is not ejected. */
  alive: boolean;
  retryAfterMs: number;
  /** The provider has said in so many words that the key, or its use of this model, will not work. */
  condemns: 'account' | 'model' | undefined;
  /** Nothing in the request can have caused it, so it counts for all callers without a second one's word. */
  isCertain: boolean;
}

/** Undefined if it was the caller's doing. `isKnownModel` is false for a name that the caller may have made up. */
export function faultOf(
  error: GatewayError,
  kind: FailureKind,
  { extras, isLarge, isFree, namesState }: Workload,
  isKnownModel: boolean,
): Fault | undefined {
  if (kind === 'final' || kind === 'overflow' || kind === 'oversized') return undefined;
  const meaning = meaningOf(error);
  // A stored thing that is missing says nothing of the key.
  if (kind === 'missing' && (isFree || (namesState && meaning !== 'model'))) return undefined;
  const isRateLimit = kind === 'rate' && error.status === 429 && !isLarge && !isFree;
  return {
    alive: kind === 'rate',
    retryAfterMs: error.details.retryAfterMs ?? 0,
    condemns: meaning === 'account' || meaning === 'model' ? meaning : undefined,
    isCertain: extras === '' && (isRateLimit || (isKnownModel && provesAccount(error))),
  };
}

/** What two callers' faults both say. */
export const agreed = (one: Fault, other: Fault): Fault => ({
  alive: one.alive || other.alive,
  retryAfterMs: Math.min(one.retryAfterMs, other.retryAfterMs),
  condemns: one.condemns === other.condemns ? one.condemns : undefined,
  isCertain: true,
});
