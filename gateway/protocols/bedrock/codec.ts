import { eventStreamFraming } from '../frames/event-stream.ts';
import type { ProviderCodec } from '../neutral/reply.ts';
import { ConverseReader } from './read-reply.ts';
import { callIdsOf, issuerOf, writeConverseRequest } from './write-request.ts';

export const converseCodec: ProviderCodec = {
  framing: eventStreamFraming,
  callIds: callIdsOf,
  writeRequest: writeConverseRequest,
  reader: (sink, target) => new ConverseReader(sink, issuerOf(target)),
};
