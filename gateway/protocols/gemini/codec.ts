import { badReply } from '../../base/errors.ts';
import { childSpans, parseJson } from '../../base/json-text.ts';
import { type FrameReader, type Framing, MAX_FRAME_SIZE } from '../frames/frames.ts';
import { sseFraming } from '../frames/sse.ts';
import { ANY_IDS } from '../neutral/call-ids.ts';
import type { ProviderCodec } from '../neutral/reply.ts';
import { issuerOf } from './fields.ts';
import { GeminiReader } from './read-reply.ts';
import { takesFormat, writeGeminiRequest } from './write-request.ts';

/** What a server sends that ignores `alt=sse`: one JSON list of the chunks, or a single chunk. */
const jsonFraming: Framing = (onFrame) => {
  const chunks: Buffer[] = [];
  let size = 0;
  return {
    push(chunk) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_FRAME_SIZE) throw badReply('sent a reply that is too large');
    },
    end() {
      const text = Buffer.concat(chunks).toString();
      const items = Array.isArray(parseJson(text))
        ? childSpans(text).map(({ start, end }) => text.slice(start, end))
        : [text];
      for (const data of items) onFrame({ name: undefined, data });
    },
  };
};

const eitherFraming: Framing = (onFrame) => {
  let reader: FrameReader | undefined;
  return {
    push(chunk) {
      if (chunk.length === 0) return;
      reader ??= (/^[[{]/.test(chunk.toString('latin1', 0, 1)) ? jsonFraming : sseFraming)(onFrame);
      reader.push(chunk);
    },
    end: () => reader?.end(),
  };
};

export const geminiCodec: ProviderCodec = {
  framing: eitherFraming,
  streamsJson: true,
  takesAnySchema: takesFormat,
  callIds: () => ({ ...ANY_IDS, mayRepeat: true }),
  writeRequest: writeGeminiRequest,
  reader: (sink, target) => new GeminiReader(sink, issuerOf(target)),
};
