import type { GatewayError } from '../../base/errors.ts';
import { unlessEmpty } from '../../base/json-text.ts';
import { withOverflowWords } from '../error-meanings.ts';
import { SSE_TYPE, sseEvent } from '../frames/sse.ts';
import type { ClientProtocol } from '../protocol.ts';

const STATUSES: Record<number, string> = {
  401: 'UNAUTHENTICATED',
  402: 'RESOURCE_EXHAUSTED',
  403: 'PERMISSION_DENIED',
  404: 'NOT_FOUND',
  409: 'FAILED_PRECONDITION',
  429: 'RESOURCE_EXHAUSTED',
  500: 'INTERNAL',
  504: 'DEADLINE_EXCEEDED',
};

/** Google's clients read the wait from here, and Gemini CLI stops at a long one. */
const retryInfo = ({ status, details: { retryAfterMs } }: GatewayError) =>
  status === 429 && retryAfterMs
    ? [
        {
          '@type': 'type.googleapis.com/google.rpc.RetryInfo',
          retryDelay: `${Math.ceil(retryAfterMs / 1000)}s`,
        },
      ]
    : [];

function errorBody(error: GatewayError): string {
  const [code, { upstream }] = [error.status, error.details];
  const message = withOverflowWords(
    error,
    'The input token count exceeds the maximum number of tokens allowed',
  );
  const own = typeof upstream?.status === 'string' && upstream.code === code ? upstream : undefined;
  return JSON.stringify({
    error: own ?? {
      code,
      message,
      status: STATUSES[code] ?? (code < 500 ? 'INVALID_ARGUMENT' : 'UNAVAILABLE'),
      details: unlessEmpty([upstream?.details ?? [], retryInfo(error)].flat()),
    },
  });
}

/** No keep-alives: Google's SDKs fail or lose events on a comment. */
export const geminiProtocol: ClientProtocol = {
  errorBody,
  errorEvent: (error) => sseEvent(errorBody(error)),
  streamType: SSE_TYPE,
};

/** Without `alt=sse`, a stream is one JSON list. */
export const geminiListProtocol: ClientProtocol = {
  errorBody,
  errorEvent: (error) => `,${errorBody(error)}]`,
  streamType: 'application/json',
};
