import type { Embedder, EmbeddingJob } from '../../protocols/embeddings/embedder.ts';
import { openAiEmbedder } from '../../protocols/embeddings/embedders.ts';
import type { Backend, BridgeTarget } from '../../protocols/protocol.ts';
import { hubSpeech, hubTranscription } from './audio.ts';
import { type HubRoute, idPath } from './backends.ts';
import { hubImages } from './images.ts';

/** What the codecs see of one of Hugging Face's backends. */
export const hubBackend = (target: BridgeTarget, hub: HubRoute): Backend => ({
  embedder: (job) => hubEmbedder(job, target, hub),
  images: (root, inputs) => hubImages(root, inputs, target, hub),
  ...(!hub.path && {
    speech: (root, characters) => hubSpeech(root, characters, target, hub),
    transcription: (recording) => hubTranscription(recording, target, hub),
  }),
});

function hubEmbedder({ dimensions }: EmbeddingJob, { notes }: BridgeTarget, hub: HubRoute): Embedder {
  const { providerId: model, backend, path, url } = hub;
  if (path)
    return openAiEmbedder((input) => ({
      model,
      input,
      dimensions,
      inputs: backend === 'sambanova' ? input : undefined,
    }));
  if (dimensions) notes.dropIfAllowed('dimensions');
  return {
    path: `${url}/models/${idPath(model)}/pipeline/feature-extraction`,
    textsPerCall: 32,
    purposeless: true,
    body: (texts) => ({ inputs: texts.length === 1 ? texts[0] : texts }),
    read: ({ list }) => ({
      vectors: Array.isArray(list) && Array.isArray(list[0]) ? list : [list],
      tokens: 0,
    }),
  };
}
