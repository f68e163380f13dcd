import { JsonNode } from '../../base/json-node.ts';
import type { ClientProtocol } from '../protocol.ts';
import { awsFrame, EVENT_STREAM_TYPE, eventStreamFraming } from './event-stream.ts';
import type { Frame } from './frames.ts';
import { SSE_TYPE, sseEvent, sseFraming } from './sse.ts';

/** Takes apart, and puts together again, the whole events that one stream sends to its client. */
export interface ClientEvents {
  split(events: string): Frame[];
  join(frames: Frame[], last?: boolean): string;
}

export function clientEvents({ streamType, streamEncoding, wrapping }: ClientProtocol): ClientEvents {
  if (streamType !== SSE_TYPE && streamType !== EVENT_STREAM_TYPE) return jsonList();
  const binary = streamType === EVENT_STREAM_TYPE;
  const frames: Frame[] = [];
  const reader = (wrapping?.framing ?? (binary ? eventStreamFraming : sseFraming))((frame) =>
    frames.push(frame),
  );
  return {
    split(events) {
      reader.push(Buffer.from(events, streamEncoding));
      return frames.splice(0);
    },
    join: (kept) =>
      kept
        .map(
          ({ name, data }) =>
            wrapping?.frame(data) ?? (binary ? awsFrame('event', name ?? '', data) : sseEvent(data, name)),
        )
        .join(''),
  };
}

function jsonList(): ClientEvents {
  let opened = false;
  return {
    split: (events) =>
      JsonNode.parse(`[${events.replace(/^[[,]/, '').replace(/\]$/, '')}]`)
        .items()
        .map((item) => ({ name: undefined, data: item.toText() })),
    join(frames, last) {
      let text = '';
      for (const { data } of frames) {
        text += (opened ? ',' : '[') + data;
        opened = true;
      }
      return last ? `${text}${opened ? '' : '['}]` : text;
    },
  };
}
