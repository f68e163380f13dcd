import type { GatewayError } from '../../base/errors.ts';
import { asText } from '../../base/json-text.ts';
import { isContextOverflow } from '../error-meanings.ts';
import { SSE_COMMENT, SSE_TYPE, sseEvent } from '../frames/sse.ts';
import type { ClientProtocol } from '../protocol.ts';

export function errorObject(error: GatewayError) {
  const { type, message, details } = error;
  if (!details.upstream) return { message, type, param: details.param ?? null, code: type };
  if (isContextOverflow(error))
    return { ...details.upstream, message, type, code: 'context_length_exceeded' };
  // These clients get an aggregator's error whole, so its message need not repeat what is inside.
  return { ...details.upstream, message: asText(details.upstream.message) || message, type };
}

/** OpenAI's shape, with the top-level fields that Bifrost's clients read. */
function errorBody(error: GatewayError, extraFields = '{}'): string {
  const { status, type, details } = error;
  const body = JSON.stringify({
    type,
    is_bifrost_error: !details.upstream,
    status_code: status,
    error: errorObject(error),
  });
  return `${body.slice(0, -1)},"extra_fields":${extraFields}}`;
}

export const openAiProtocol: ClientProtocol = {
  errorBody,
  errorEvent: (error, extraFields) => sseEvent(errorBody(error, extraFields)),
  streamType: SSE_TYPE,
  keepAlive: SSE_COMMENT,
};

export const DONE = 'data: [DONE]\n\n';
