import type { GatewayError } from '../../base/errors.ts';
import { withOverflowWords } from '../error-meanings.ts';
import { SSE_TYPE, sseEvent } from '../frames/sse.ts';
import type { ClientProtocol } from '../protocol.ts';
import { typeOfStatus } from '../provider-errors.ts';

const TYPES: Record<number, string> = {
  402: 'billing_error',
  413: 'request_too_large',
  503: 'overloaded_error',
  504: 'timeout_error',
  529: 'overloaded_error',
};
export const TOO_LONG = 'prompt is too long';

function errorBody(error: GatewayError): string {
  // These words make Claude Code compact the conversation.
  const message = withOverflowWords(error, TOO_LONG);
  const type =
    error.type === 'overloaded_error' ? error.type : (TYPES[error.status] ?? typeOfStatus(error.status));
  const details = error.details.recovery ?? error.details.upstream?.details;
  return JSON.stringify({ type: 'error', error: { type, message, details } });
}

export const anthropicProtocol: ClientProtocol = {
  errorBody,
  errorEvent: (error) => sseEvent(errorBody(error), 'error'),
  streamType: SSE_TYPE,
  keepAlive: sseEvent('{"type":"ping"}', 'ping'),
};
