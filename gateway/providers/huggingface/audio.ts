import { badReply } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText, type JsonObject } from '../../base/json-text.ts';
import { dataUrlOf, readDataUrl } from '../../base/uploads/payload.ts';
import { audioReply, speechRelay } from '../../protocols/media/speech-reply.ts';
import { readTranscript } from '../../protocols/media/transcript.ts';
import type { BridgeTarget, MultiStepCall, Recording, Steps } from '../../protocols/protocol.ts';
import { readyReply } from '../../protocols/whole-reply.ts';
import { type HubRoute, idPath } from './backends.ts';
import { checkInlined, checkSize } from './body-cap.ts';
import { askJson, downloadOf, dropUnread, jsonCall, POLL_MS, pickFields } from './shared.ts';

/** fal-ai goes by the label, and knows only these. */
const FAL_LABELS: Record<string, string> = {
  'audio/mpeg': 'audio/mpeg',
  'audio/wav': 'audio/x-wav',
  'audio/webm': 'video/webm',
};

function callFor(hub: HubRoute, input: JsonObject) {
  if (hub.backend === 'fal-ai') return jsonCall(hub, `/${idPath(hub.providerId)}`, input);
  const [, version] = hub.providerId.split(':');
  return jsonCall(hub, version ? '/v1/predictions' : `/v1/models/${idPath(hub.providerId)}/predictions`, {
    input,
    version,
  });
}

/** Replicate waits a minute for the result, and then has to be asked. */
async function run(steps: Steps, hub: HubRoute, input: JsonObject): Promise<JsonObject> {
  let reply = await askJson(steps, { ...callFor(hub, input), billed: true });
  while (
    hub.backend === 'replicate' &&
    !reply.output &&
    ['starting', 'processing'].includes(asText(reply.status))
  ) {
    await steps.wait(POLL_MS);
    reply = await askJson(steps, {
      method: 'GET',
      path: `${hub.url}/v1/predictions/${idPath(asText(reply.id))}`,
      body: '',
    });
  }
  return reply;
}

export function hubSpeech(
  root: JsonNode,
  characters: number,
  { notes }: BridgeTarget,
  hub: HubRoute,
): MultiStepCall {
  if (root.get('stream_format').value === 'sse') notes.refuse('stream_format', 'a request for events');
  const input = { ...pickFields(root, 'voice', 'speed'), text: root.get('input').value };
  dropUnread(root, notes);
  callFor(hub, input);
  return {
    async prepare(steps) {
      const { audio, output } = await run(steps, hub, input);
      const url = asText(asObject(audio).url) || asText([output].flat()[0]);
      const inline = readDataUrl(url);
      if (inline) return readyReply(audioReply(inline.bytes, inline.type, characters));
      const readReply = () => ({ uncountedTokens: 0, error: badReply('sent no audio') });
      return { ...downloadOf(url, hub), openBytes: (headers) => speechRelay(headers, characters), readReply };
    },
  };
}

export function hubTranscription(
  { root, audio, seconds }: Recording,
  { notes }: BridgeTarget,
  hub: HubRoute,
): MultiStepCall {
  const format = root.get('response_format').text() ?? 'json';
  if (!['json', 'text', 'verbose_json'].includes(format))
    notes.refuse('response_format', 'any but json, text and verbose_json');
  if (root.get('stream').value) notes.refuse('stream', 'a request for a streamed transcript');
  const raw = hub.backend === 'hf-inference';
  const type =
    hub.backend !== 'fal-ai'
      ? audio.type
      : (FAL_LABELS[audio.type] ?? notes.refuse('file', `${audio.type}. Send MP3, WAV or WebM`));
  if (raw) checkSize(audio.length);
  else checkInlined([audio]);
  const parameters = raw ? {} : pickFields(root, 'language', 'prompt');
  dropUnread(root, notes);

  async function transcribe(steps: Steps): Promise<JsonObject> {
    if (raw)
      return askJson(steps, {
        path: `${hub.url}/models/${idPath(hub.providerId)}`,
        body: audio,
        billed: true,
      });
    return run(steps, hub, {
      ...parameters,
      [hub.backend === 'fal-ai' ? 'audio_url' : 'audio']: await dataUrlOf({ ...audio, type }),
    });
  }
  return {
    async prepare(steps) {
      const reply = await transcribe(steps);
      const text = await textOf(reply, steps, hub);
      const verbose = format === 'verbose_json' && {
        task: 'transcribe',
        duration: seconds,
        segments: segmentsOf(reply),
      };
      const read = readTranscript(
        format === 'text' ? text : JSON.stringify({ text, ...verbose }),
        format,
        seconds,
      );
      // The duration is the file's word, not the provider's.
      return readyReply({ ...read, usage: undefined });
    },
  };
}

async function textOf({ text, output }: JsonObject, { ask }: Steps, hub: HubRoute): Promise<string> {
  const { transcription, translation, txt_file: file, text: inner } = asObject(output);
  const found = [text, [output].flat()[0], transcription, translation, inner].find(
    (value) => typeof value === 'string',
  );
  if (found !== undefined) return found;
  if (typeof file !== 'string') throw badReply('sent a reply without text');
  return (await ask(downloadOf(file, hub))).body.toString();
}

function segmentsOf({ chunks, segments, output }: JsonObject) {
  return asObjects(chunks ?? segments ?? asObject(output).segments).map(
    ({ text, timestamp, start, end }, id) => {
      const [from = start, to = end] = Array.isArray(timestamp) ? timestamp : [];
      return { id, start: from, end: to, text };
    },
  );
}
