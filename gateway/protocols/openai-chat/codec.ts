import { sseFraming } from '../frames/sse.ts';
import type { ProviderCodec } from '../neutral/reply.ts';
import { ChatReader } from './read-reply.ts';
import { writeChatRequest } from './write-request.ts';

export const chatCodec: ProviderCodec = {
  framing: sseFraming,
  writeRequest: writeChatRequest,
  reader: (sink) => new ChatReader(sink),
};
