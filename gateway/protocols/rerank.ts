import { asCount, asObject, asObjects, isObject, withMember } from '../base/json-text.ts';
import { findNamed } from './named/find-named.ts';
import { openAiProtocol } from './openai/errors.ts';
import type { Endpoint, Output } from './protocol.ts';
import { relayedBody } from './relayed.ts';
import { readJsonBody, readModels, requireApi, requireList } from './request-body.ts';
import { BYTES_PER_TOKEN, makeUsage, NO_USAGE } from './usage.ts';
import { replyLacks, wholeReply } from './whole-reply.ts';

/** Cohere bills a search for each hundred pieces of 500 tokens, and counts the query with every document. */
const SEARCH = { pieces: 100, pieceTokens: 500 };

/** In Cohere's shape, which vLLM and Together also serve. */
export const rerankEndpoint: Endpoint = {
  protocol: openAiProtocol,
  parse(body) {
    const root = readJsonBody(body, ['model', 'models', 'query', 'documents']);
    const models = readModels(root);
    const documents = requireList(root.get('documents'), 'Give a list of texts to rank.');
    const bound = body.length + documents.length * Buffer.byteLength(root.get('query').requiredText());
    return {
      type: 'rerank',
      ...models,
      ...findNamed(root),
      stream: false,
      outputCap: 0,
      choices: 1,
      hasAudio: false,
      input: { bound, estimate: Math.ceil(bound / BYTES_PER_TOKEN) },
      requests: Math.ceil((documents.length + bound / SEARCH.pieceTokens) / SEARCH.pieces),
      bridge(target) {
        requireApi(target, 'rerank');
        const fresh = root.fresh();
        const cohere = target.provider.vendor.family === 'cohere';
        const echo = cohere && fresh.get('return_documents').boolean();
        if (cohere) {
          fresh.get('return_documents').remove();
          for (const item of fresh.get('documents').items())
            if (isObject(item.value)) item.set(item.get('text').requiredText());
        }
        return {
          path: '/rerank',
          body: relayedBody(fresh, target),
          readReply: (text) => readRanking(text, echo ? documents : undefined),
        };
      },
    };
  },
};

/** Cohere no longer sends `documents` back, so Weir does. */
function readRanking(text: string, documents: unknown[] | undefined) {
  const output: Output = { uncountedTokens: 0 };
  return wholeReply(text, output, (reply) => {
    if (!Array.isArray(reply.results)) throw replyLacks(reply, 'results');
    const requests = asCount(asObject(asObject(reply.meta).billed_units).search_units);
    output.usage =
      requests > 0
        ? { ...NO_USAGE, requests }
        : makeUsage({ inputTokens: asCount(asObject(reply.usage).total_tokens) });
    const withDocument = (result: object, document: unknown) => ({
      ...result,
      document: isObject(document) ? document : { text: document },
    });
    const results =
      documents &&
      asObjects(reply.results).map((result) => withDocument(result, documents[asCount(result.index)]));
    const json = results ? withMember(text, reply, 'results', JSON.stringify(results)) : text;
    return (extraFields) => withMember(json, reply, 'extra_fields', extraFields);
  });
}
