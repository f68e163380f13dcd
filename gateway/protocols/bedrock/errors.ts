import type { GatewayError } from '../../base/errors.ts';
import { withOverflowWords } from '../error-meanings.ts';
import { awsFrame, EVENT_STREAM_TYPE } from '../frames/event-stream.ts';
import type { ClientProtocol } from '../protocol.ts';

const EXCEPTIONS: Record<number, string> = {
  401: 'AccessDenied',
  402: 'ServiceQuotaExceeded',
  403: 'AccessDenied',
  404: 'ResourceNotFound',
  429: 'Throttling',
  500: 'InternalServer',
  504: 'ModelTimeout',
};

/** A stream has fewer kinds than a reply. */
const STREAM_EXCEPTIONS: Record<number, string> = {
  400: 'validation',
  429: 'throttling',
  500: 'internalServer',
  503: 'serviceUnavailable',
};

const errorBody = (error: GatewayError) =>
  JSON.stringify({ message: withOverflowWords(error, 'Input is too long for requested model') });

export const bedrockProtocol: ClientProtocol = {
  errorBody,
  errorHeaders: ({ status }) => ({
    'x-amzn-errortype': `${EXCEPTIONS[status] ?? (status < 500 ? 'Validation' : 'ServiceUnavailable')}Exception`,
  }),
  errorEvent: (error) =>
    awsFrame(
      'exception',
      `${STREAM_EXCEPTIONS[error.status] ?? 'modelStreamError'}Exception`,
      errorBody(error),
    ),
  streamType: EVENT_STREAM_TYPE,
  streamEncoding: 'latin1',
};
