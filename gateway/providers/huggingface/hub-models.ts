import type { ProviderEntry } from '../../../crds/snapshot.ts';
import { asObjects, asText, parseJson } from '../../base/json-text.ts';
import type { AskProvider } from '../ask-provider.ts';
import { BACKENDS, DEFAULT_HUB_URL, type Task } from './backends.ts';

const MODELS_PER_BACKEND = 200;
const CHAT: [Task, string[]] = ['conversational', ['chat_completion', 'responses']];
const EMBEDDING: [Task, string[]] = ['feature-extraction', ['embedding']];

const BY_PIPELINE_TAG = new Map<string, [Task, string[]]>([
  ['text-generation', CHAT],
  ['image-text-to-text', CHAT],
  ['feature-extraction', EMBEDDING],
  ['sentence-similarity', EMBEDDING],
  ['text-to-speech', ['text-to-speech', ['speech']]],
  ['automatic-speech-recognition', ['automatic-speech-recognition', ['transcription']]],
  ['text-to-image', ['text-to-image', ['image_generation']]],
  ['image-to-image', ['image-to-image', ['image_edit']]],
]);

/** The best-liked models of each backend that Weir can call there. A backend that fails is left out. */
export async function hubModels({ hubUrl = DEFAULT_HUB_URL }: ProviderEntry, ask: AskProvider) {
  const lists = await Promise.allSettled(
    Object.entries(BACKENDS).map(async ([backend, tasks]) => {
      const query = new URLSearchParams({
        inference_provider: backend,
        sort: 'likes',
        limit: String(MODELS_PER_BACKEND),
      });
      const { body } = await ask({ method: 'GET', path: `${hubUrl}/api/models?${query}`, body: '' });
      return asObjects(parseJson(body.toString())).flatMap(({ id, pipeline_tag: tag }) => {
        const [task, methods] = BY_PIPELINE_TAG.get(asText(tag)) ?? [];
        return task && tasks[task] !== undefined ? [{ name: `${backend}/${asText(id)}`, methods }] : [];
      });
    }),
  );
  const [first] = lists;
  if (first?.status === 'rejected' && lists.every(({ status }) => status === 'rejected')) throw first.reason;
  return lists.flatMap((list) => (list.status === 'fulfilled' ? list.value : []));
}
