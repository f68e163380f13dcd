import { StringDecoder } from 'node:string_decoder';
import { createParser } from 'eventsource-parser';
import { badReply } from '../../base/errors.ts';
import { type Framing, MAX_FRAME_SIZE } from './frames.ts';

export const SSE_TYPE = 'text/event-stream; charset=utf-8';

/** No blank line after it: older Go clients take that for an event without data, and fail. */
export const SSE_COMMENT = ': keep-alive\n';

export const sseFraming: Framing = (onFrame) => {
  const decoder = new StringDecoder('utf8');
  const parser = createParser({
    maxBufferSize: MAX_FRAME_SIZE,
    onEvent: ({ event, data }) => data !== '' && onFrame({ name: event, data }),
    onError({ type }) {
      if (type === 'max-buffer-size-exceeded') throw badReply('sent an event that is too large');
    },
  });
  return {
    push: (chunk) => parser.feed(decoder.write(chunk)),
    // Completes a last event that lacks its blank line. One that was cut short fails to parse.
    end: () => parser.feed(`${decoder.end()}\n\n`),
  };
};

/** In JSON a raw line break can only be white space, so every event fits on one line. */
export function sseEvent(json: string, name?: string): string {
  return `${name === undefined ? '' : `event: ${name}\n`}data: ${json.includes('\n') ? json.replaceAll('\n', ' ') : json}\n\n`;
}
