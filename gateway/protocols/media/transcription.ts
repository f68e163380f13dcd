import { badRequest } from '../../base/errors.ts';
import type { Form } from '../../base/uploads/form.ts';
import { audioFormat, audioSeconds } from '../../base/uploads/formats.ts';
import { findNamedInForm } from '../named/find-named.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type { FormEndpoint } from '../protocol.ts';
import { readModels, requireApi } from '../request-body.ts';
import { AudioEventRelay } from './event-relay.ts';
import { fileOf, formFields, relayedForm } from './form-fields.ts';
import { assumedFor, readTranscript, TOKENS_PER_SECOND } from './transcript.ts';

const FORMATS = ['json', 'text', 'srt', 'vtt', 'verbose_json', 'diarized_json'] as const;
/** A file can understate its length, so it is held for at least what its size plays at 16 kbit/s. */
const BYTES_PER_SECOND = { least: 2000, usual: 16_000 };
const EXTENSIONS = /\.(flac|m4a|mp3|mp4|mpeg|mpga|oga|ogg|opus|wav|webm)$/i;

export const transcriptionEndpoint =
  (type: 'transcription' | 'translation') =>
  (deployment?: string): FormEndpoint => ({
    protocol: openAiProtocol,
    async parseForm(form) {
      const root = formFields(form, ['model', 'stream', 'response_format']);
      const models = readModels(root, deployment);
      const format = root.get('response_format').oneOf(FORMATS) ?? 'json';
      const audio = audioOf(form);
      const seconds = Math.ceil((await audioSeconds(audio)) || audio.length / BYTES_PER_SECOND.usual);
      const most = Math.ceil(Math.max(seconds, audio.length / BYTES_PER_SECOND.least)) + 1;
      const textBytes = form.reduce(
        (sum, [, value]) => sum + (typeof value === 'string' ? value.length : 0),
        0,
      );
      const assumed = assumedFor(seconds);
      return {
        type,
        ...models,
        ...findNamedInForm(form),
        stream: root.get('stream').boolean() ?? false,
        outputCap: most * TOKENS_PER_SECOND.bound,
        choices: 1,
        hasAudio: true,
        input: { bound: most * TOKENS_PER_SECOND.bound + textBytes, estimate: assumed.inputTokens },
        units: { seconds: most },
        priceVariant: {},
        assumed,
        bridge(target) {
          requireApi(target, 'transcription');
          const { provider, model, backend } = target;
          if (type === 'translation' && provider.entry.type === 'huggingface')
            target.notes.refuse('model', 'audio to translate');
          if (backend?.transcription) return backend.transcription({ root: root.fresh(), audio, seconds });
          return {
            path: `/audio/${type}s`,
            body: relayedForm(form, [
              ['model', model.upstream],
              ['file', audio],
            ]),
            openStream: (extraFields) => new AudioEventRelay(extraFields),
            readReply: (text) => readTranscript(text, format, seconds),
          };
        },
      };
    },
  });

function audioOf(form: Form) {
  const file = fileOf(form, 'file');
  const format = audioFormat(file.head);
  if (!format)
    throw badRequest('file: This is not audio in mp3, mp4, m4a, mpeg, wav, webm, flac or ogg.', 'file');
  // OpenAI goes by the name.
  const filename = EXTENSIONS.test(file.filename) ? file.filename : `audio.${format.extension}`;
  return { ...file, filename, type: format.type };
}
