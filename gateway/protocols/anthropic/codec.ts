import { invokeFraming } from '../frames/invoke-chunks.ts';
import { sseFraming } from '../frames/sse.ts';
import { CLAUDE_IDS } from '../neutral/call-ids.ts';
import type { ProviderCodec } from '../neutral/reply.ts';
import type { Recipient } from '../protocol.ts';
import { MessagesReader } from './read-reply.ts';
import { writeMessagesRequest } from './write-request.ts';

const claudeCodec: ProviderCodec = {
  framing: sseFraming,
  callIds: () => CLAUDE_IDS,
  writeRequest: writeMessagesRequest,
  reader: (sink) => new MessagesReader(sink),
};

const invokeCodec: ProviderCodec = { ...claudeCodec, framing: invokeFraming };

export const messagesCodec = ({ provider }: Recipient): ProviderCodec =>
  provider.vendor.family === 'bedrock' ? invokeCodec : claudeCodec;
