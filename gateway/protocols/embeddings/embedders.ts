import type { ModelRules } from '../../../crds/catalog/rules.ts';
import { asCount, asObject, asObjects, type JsonObject } from '../../base/json-text.ts';
import { modelPath as bedrockPath } from '../bedrock/model-path.ts';
import { modelPath as googlePath } from '../gemini/fields.ts';
import type { BridgeTarget } from '../protocol.ts';
import type { Embedder, EmbeddingJob } from './embedder.ts';

export const GOOGLE_TASKS = {
  query: 'RETRIEVAL_QUERY',
  document: 'RETRIEVAL_DOCUMENT',
  classification: 'CLASSIFICATION',
  clustering: 'CLUSTERING',
};
export const COHERE_TYPES = {
  query: 'search_query',
  document: 'search_document',
  classification: 'classification',
  clustering: 'clustering',
};
const NOVA_PURPOSES = {
  query: 'GENERIC_RETRIEVAL',
  document: 'GENERIC_INDEX',
  classification: 'CLASSIFICATION',
  clustering: 'CLUSTERING',
};

const content = (text: string | undefined) => ({ parts: [{ text }] });
export const googleTokens = ({ usageMetadata }: JsonObject) =>
  asCount(asObject(usageMetadata).promptTokenCount);

export function embedderFor(target: BridgeTarget, job: EmbeddingJob): Embedder {
  if (target.backend) return target.backend.embedder(job);
  const { dimensions, purpose } = job;
  const { upstream: model, rules } = target.model;
  const google = {
    outputDimensionality: dimensions,
    taskType: job.googleTask ?? (purpose && GOOGLE_TASKS[purpose]),
  };
  switch (target.provider.vendor.family) {
    case 'gemini':
      return {
        path: googlePath(target, 'batchEmbedContents'),
        textsPerCall: 100,
        body: (texts) => ({
          requests: texts.map((text) => ({
            model: `models/${model}`,
            content: content(text),
            ...google,
          })),
        }),
        read: (reply) => ({
          vectors: asObjects(reply.embeddings).map(({ values }) => values),
          tokens: googleTokens(reply),
        }),
      };
    case 'vertex':
      if (rules.embedder === 'embedContent') {
        return {
          path: googlePath(target, 'embedContent'),
          textsPerCall: 1,
          body: ([text]) => ({ content: content(text), ...google }),
          read: (reply) => ({ vectors: [asObject(reply.embedding).values], tokens: googleTokens(reply) }),
        };
      }
      return {
        path: googlePath(target, 'predict'),
        // A call takes 20,000 tokens in all, and a text 2,048.
        textsPerCall: rules.embedder === 'predictOne' ? 1 : 9,
        body: (texts) => ({
          instances: texts.map((text) => ({ content: text, task_type: google.taskType })),
          parameters: { outputDimensionality: dimensions },
        }),
        read(reply) {
          const found = asObjects(reply.predictions).map(({ embeddings }) => asObject(embeddings));
          return {
            vectors: found.map(({ values }) => values),
            tokens: found.reduce((sum, { statistics }) => sum + asCount(asObject(statistics).token_count), 0),
          };
        },
      };
    case 'cohere':
      return cohereEmbedder('/embed', job, model);
    case 'bedrock':
      return bedrockEmbedder(bedrockPath(target, 'invoke'), job, rules);
    default:
      return openAiEmbedder((input) => ({ model, input, dimensions, encoding_format: 'float' }));
  }
}

export const openAiEmbedder = (body: Embedder['body']): Embedder => ({
  path: '/embeddings',
  textsPerCall: 2048,
  purposeless: true,
  body,
  read: ({ data, usage }) => ({
    vectors: asObjects(data)
      .toSorted((a, b) => asCount(a.index) - asCount(b.index))
      .map(({ embedding }) => embedding),
    tokens: asCount(asObject(usage).prompt_tokens),
  }),
});

function cohereEmbedder(
  path: string,
  { dimensions, purpose = 'document' }: EmbeddingJob,
  model?: string,
): Embedder {
  return {
    path,
    textsPerCall: 96,
    body: (texts) => ({
      model,
      texts,
      input_type: COHERE_TYPES[purpose],
      embedding_types: ['float'],
      output_dimension: dimensions,
    }),
    read({ embeddings, meta }) {
      const vectors = Array.isArray(embeddings) ? embeddings : asObject(embeddings).float;
      return {
        vectors: Array.isArray(vectors) ? vectors : [],
        tokens: asCount(asObject(asObject(meta).billed_units).input_tokens),
      };
    },
  };
}

function bedrockEmbedder(path: string, job: EmbeddingJob, { embedder }: ModelRules): Embedder {
  const { dimensions, purpose = 'document' } = job;
  if (embedder === 'cohere') return cohereEmbedder(path, job);
  if (embedder === 'nova') {
    const settings = { embeddingPurpose: NOVA_PURPOSES[purpose], embeddingDimension: dimensions };
    return {
      path,
      textsPerCall: 1,
      body: ([value]) => ({
        taskType: 'SINGLE_EMBEDDING',
        singleEmbeddingParams: { ...settings, text: { truncationMode: 'END', value } },
      }),
      read: ({ embeddings }) => ({
        vectors: asObjects(embeddings).map(({ embedding }) => embedding),
        tokens: 0,
      }),
    };
  }
  return {
    path,
    textsPerCall: 1,
    purposeless: true,
    body: ([inputText]) => ({ inputText, dimensions }),
    read: ({ embedding, inputTextTokenCount }) => ({
      vectors: [embedding],
      tokens: asCount(inputTextTokenCount),
    }),
  };
}
