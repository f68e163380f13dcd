import { asObject, asText, parseJson } from '../../base/json-text.ts';
import { awsFrame, eventStreamFraming } from './event-stream.ts';
import type { Framing } from './frames.ts';

/** Bedrock's InvokeModel streams the model's own events, each in base64 inside a `chunk`. */
export const invokeFraming: Framing = (onFrame) =>
  eventStreamFraming(({ name, data: chunk }) => {
    if (name !== 'chunk') return;
    const data = Buffer.from(asText(asObject(parseJson(chunk)).bytes), 'base64').toString();
    onFrame({ name: /^\w+$/.exec(asText(asObject(parseJson(data)).type))?.[0], data });
  });

export const invokeChunk = (json: string): string =>
  awsFrame('event', 'chunk', `{"bytes":"${Buffer.from(json).toString('base64')}"}`);
