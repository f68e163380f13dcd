import { sseFraming } from '../frames/sse.ts';
import type { ProviderCodec } from '../neutral/reply.ts';
import { MessagesReader } from './read-reply.ts';
import { writeMessagesRequest } from './write-request.ts';

export const claudeCodec: ProviderCodec = {
  framing: sseFraming,
  writeRequest: writeMessagesRequest,
  reader: (sink) => new MessagesReader(sink),
};
