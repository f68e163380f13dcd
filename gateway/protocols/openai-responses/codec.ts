import { sseFraming } from '../frames/sse.ts';
import type { ProviderCodec } from '../neutral/reply.ts';
import { ResponsesReader } from './read-reply.ts';
import { issuerOf, RESPONSES_IDS, writeResponsesRequest } from './write-request.ts';

export const responsesCodec: ProviderCodec = {
  framing: sseFraming,
  callIds: () => RESPONSES_IDS,
  writeRequest: writeResponsesRequest,
  reader: (sink, target) => new ResponsesReader(sink, issuerOf(target)),
};
