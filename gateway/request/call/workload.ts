import { hash } from 'node:crypto';
import { header } from '../../base/headers.ts';
import type { VirtualKey } from '../../config/config.ts';
import type { InferenceRequest, RequestContext } from '../../protocols/protocol.ts';
import { callerOf } from './caller.ts';

/** A rate limit that stops a larger request may still have room for others. */
const SMALL_REQUEST_TOKENS = 8192;

/** Whole replies and first content are not comparable, so each has its own average. */
export type LatencyMode = 'whole' | 'stream';

/** What a request asks of a provider, as far as that decides whose health its outcome tells of. */
export interface Workload {
  caller: string;
  /** Providers limit, permit and serve each apart. */
  operation: string;
  /** A digest of the caller's choices that a provider may refuse or limit by themselves. Empty without any. */
  extras: string;
  mode: LatencyMode;
  isLarge: boolean;
  /** No model works on it, as with a token count or a file. */
  isFree: boolean;
  /** It names something that the provider holds, which may be gone. */
  namesState: boolean;
}

export function workloadOf(
  exchange: {
    key: VirtualKey | undefined;
    context: RequestContext;
    forwardedHeaders: Record<string, string>;
  },
  request: InferenceRequest,
): Workload {
  const namesState = Boolean(request.state?.length);
  const extras = [
    header(exchange.context.headers, 'anthropic-beta'),
    // Without their values, which may be new with each request.
    Object.keys(exchange.forwardedHeaders).sort().join(),
    request.tiers,
    request.hostedTools !== undefined,
    namesState,
  ];
  const tokens = request.input.estimate + (request.outputCap ?? 0) * request.choices;
  return {
    caller: callerOf(exchange),
    operation: request.type,
    extras: extras.some(Boolean) ? hash('sha256', JSON.stringify(extras), 'base64url').slice(0, 16) : '',
    mode: request.stream ? 'stream' : 'whole',
    // A link to a document is short, whatever it points to.
    isLarge: tokens > SMALL_REQUEST_TOKENS || Boolean(request.input.media?.length),
    isFree: Boolean(request.free || request.unbilled),
    namesState,
  };
}
