import { EventStreamCodec, type Message } from '@smithy/core/event-streams';
import { badReply } from '../../base/errors.ts';
import { asObject, parseJson } from '../../base/json-text.ts';
import { embeddedError } from '../provider-errors.ts';
import { type Framing, MAX_FRAME_SIZE } from './frames.ts';

export const EVENT_STREAM_TYPE = 'application/vnd.amazon.eventstream';
const MIN_FRAME_SIZE = 16;

const EXCEPTION_STATUSES: Record<string, number> = {
  validationException: 400,
  throttlingException: 429,
  internalServerException: 500,
  serviceUnavailableException: 503,
  modelTimeoutException: 504,
};

const toText = (bytes: Uint8Array | string) => Buffer.from(bytes).toString();
const codec = new EventStreamCodec(toText, (text) => Buffer.from(text));

/** AWS's binary framing. An exception frame is thrown as the error that it stands for. */
export const eventStreamFraming: Framing = (onFrame) => {
  let pending: Buffer[] = [];
  let size = 0;
  let needed = MIN_FRAME_SIZE;
  return {
    push(chunk) {
      pending.push(chunk);
      size += chunk.length;
      if (size < needed) return;
      let bytes = Buffer.concat(pending);
      for (needed = frameSize(bytes); bytes.length >= needed; needed = frameSize(bytes)) {
        const wire = bytes.subarray(0, needed);
        onFrame({ ...readFrame(wire), wire: wire.toString('latin1') });
        bytes = bytes.subarray(needed);
      }
      [pending, size] = [[bytes], bytes.length];
    },
    end() {
      if (size > 0) throw badReply('closed the stream inside an event');
    },
  };
};

function frameSize(bytes: Buffer): number {
  const size = bytes.length < 4 ? MIN_FRAME_SIZE : bytes.readUInt32BE(0);
  if (size < MIN_FRAME_SIZE || size > MAX_FRAME_SIZE)
    throw badReply('sent an event that is too large, or no event stream');
  return size;
}

function readFrame(wire: Buffer): { name: string; data: string } {
  let message: Message;
  try {
    message = codec.decode(wire);
  } catch {
    throw badReply('sent a damaged event');
  }
  const header = (name: string) => String(message.headers[name]?.value ?? '');
  const data = toText(message.body);
  if (header(':message-type') === 'event') return { name: header(':event-type'), data };
  const type = header(':exception-type') || header(':error-code');
  const status_code = Object.hasOwn(EXCEPTION_STATUSES, type) ? EXCEPTION_STATUSES[type] : undefined;
  throw embeddedError({
    message: header(':error-message') || type,
    ...asObject(parseJson(data)),
    code: type,
    status_code,
  });
}

export function awsFrame(kind: 'event' | 'exception', name: string, json: string): string {
  const text = (value: string) => ({ type: 'string' as const, value });
  const headers = {
    [`:${kind}-type`]: text(name),
    ':content-type': text('application/json'),
    ':message-type': text(kind),
  };
  return Buffer.from(codec.encode({ headers, body: Buffer.from(json) })).toString('latin1');
}
