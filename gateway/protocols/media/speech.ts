import { header } from '../../base/headers.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asText } from '../../base/json-text.ts';
import { audioFormat } from '../../base/uploads/formats.ts';
import { findNamed } from '../named/find-named.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type { Bridge, BridgeTarget, Endpoint, Output } from '../protocol.ts';
import { relayedBody } from '../relayed.ts';
import { readJsonBody, readModels, requireApi } from '../request-body.ts';
import { BYTES_PER_TOKEN, NO_USAGE } from '../usage.ts';
import { replyLacks, wholeReply } from '../whole-reply.ts';
import { AudioEventRelay } from './event-relay.ts';
import { audioReply, speechRelay } from './speech-reply.ts';

/** Some 21 tokens a second, at 14 characters. A character of Chinese takes four times as long. */
const TOKENS_PER_CHARACTER = { estimate: 1.5, bound: 8 };
const MAX_CHARACTERS = 1_000_000;

export const speechEndpoint = (deployment?: string): Endpoint => ({
  protocol: openAiProtocol,
  parse(body) {
    const root = readJsonBody(body, ['model', 'models', 'input', 'speed', 'stream_format']);
    const models = readModels(root, deployment);
    const input = root.get('input').requiredText() || root.get('input').fail('Write the text to speak.');
    if (input.length > MAX_CHARACTERS) root.get('input').fail(`Write at most ${MAX_CHARACTERS} characters.`);
    const speed = root.get('speed').number() ?? 1;
    if (speed < 0.25 || speed > 4) root.get('speed').fail('Write a number from 0.25 to 4.');
    root.get('response_format').oneOf(['mp3', 'opus', 'aac', 'flac', 'wav', 'pcm', 'ogg', 'mulaw', 'raw']);
    const characters = input.length - (input.match(/[\uDC00-\uDFFF]/g)?.length ?? 0);
    const inputTokens = Math.ceil(body.length / BYTES_PER_TOKEN);
    const outputTokens = Math.ceil((characters * TOKENS_PER_CHARACTER.estimate) / speed);
    return {
      type: 'speech',
      ...models,
      ...findNamed(root),
      stream: root.get('stream_format').oneOf(['sse', 'audio']) === 'sse',
      outputCap: Math.ceil((characters * TOKENS_PER_CHARACTER.bound) / speed) + 100,
      choices: 1,
      hasAudio: true,
      input: { bound: body.length, estimate: inputTokens },
      units: { characters },
      priceVariant: {},
      assumed: { ...NO_USAGE, characters, inputTokens, outputTokens, outputAudioTokens: outputTokens },
      bridge(target) {
        requireApi(target, 'speech');
        return target.backend?.speech?.(root.fresh(), characters) ?? relay(root.fresh(), characters, target);
      },
    };
  },
});

function relay(root: JsonNode, characters: number, target: BridgeTarget): Bridge {
  if (target.provider.vendor.hostsOpenAi && !root.get('voice').present)
    root.get('voice').fail('Missing. Name one, such as "alloy".');
  return {
    path: '/audio/speech',
    body: relayedBody(root, target),
    openStream: (extraFields) => new AudioEventRelay(extraFields, { characters }),
    openBytes: (headers) =>
      header(headers, 'content-type')?.includes('/json') ? undefined : speechRelay(headers, characters),
    // Mistral wraps its audio in JSON.
    readReply(text) {
      const output: Output = { uncountedTokens: 0 };
      let audio = Buffer.alloc(0);
      const read = wholeReply(text, output, (json) => {
        audio = Buffer.from(asText(json.audio_data), 'base64');
        if (audio.length === 0) throw replyLacks(json, 'audio');
        return () => '';
      });
      return read.error ? read : audioReply(audio, audioFormat(audio)?.type, characters);
    },
  };
}
