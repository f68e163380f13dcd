import type { ClientProtocol } from '../protocol.ts';
import { errorBody } from './errors.ts';
import { parseChatRequest } from './request.ts';

export const openAiChat: ClientProtocol = {
  parse: parseChatRequest,
  errorBody,
  errorEvent: (error, extraFields) => `data: ${errorBody(error, extraFields)}\n\n`,
  // No blank line after it: older Go clients take that for an event without data, and fail.
  keepAlive: ': keep-alive\n',
};
