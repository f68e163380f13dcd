import { asCount, asDigits, asText } from '../../base/json-text.ts';
import type { Reply } from '../protocol.ts';
import { BYTES_PER_TOKEN, NO_USAGE, type Usage } from '../usage.ts';
import { annotatedReply, replyLacks } from '../whole-reply.ts';
import { readMediaUsage } from './usage.ts';

export const TOKENS_PER_SECOND = { input: 17, output: 4, bound: 40 };
/** Nobody speaks faster, so a transcript shows that its audio was at least so long. */
const CHARACTERS_PER_SECOND = 50;

export function assumedFor(statedSeconds: number, transcript?: string): Usage {
  const seconds = Math.max(statedSeconds, Math.floor((transcript?.length ?? 0) / CHARACTERS_PER_SECOND));
  const inputTokens = seconds * TOKENS_PER_SECOND.input;
  const outputTokens =
    transcript === undefined
      ? seconds * TOKENS_PER_SECOND.output
      : Math.ceil(Buffer.byteLength(transcript) / BYTES_PER_TOKEN);
  return { ...NO_USAGE, seconds, inputTokens, inputAudioTokens: inputTokens, outputTokens };
}

/** `seconds` is the length that the audio file states. */
export function readTranscript(text: string, format: string, seconds: number): Reply {
  if (!format.includes('json')) {
    const type = `text/${format === 'vtt' ? 'vtt' : 'plain'}; charset=utf-8`;
    return { uncountedTokens: 0, assumed: assumedFor(seconds, text), type, render: () => text };
  }
  return annotatedReply(text, (json) => {
    if (typeof json.text !== 'string') throw replyLacks(json, 'text');
    return {
      usage: readMediaUsage(json.usage, { seconds: asCount(Number(asDigits(json.duration))) || undefined }),
      assumed: assumedFor(seconds, asText(json.text)),
    };
  });
}
