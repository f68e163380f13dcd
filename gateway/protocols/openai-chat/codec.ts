import { sseFraming } from '../frames/sse.ts';
import type { ProviderCodec } from '../neutral/reply.ts';
import { ChatReader } from './read-reply.ts';
import { chatCallIds, writeChatRequest } from './write-request.ts';

export const chatCodec: ProviderCodec = {
  framing: sseFraming,
  callIds: chatCallIds,
  writeRequest: writeChatRequest,
  reader: (sink, target) => new ChatReader(sink, target),
};
