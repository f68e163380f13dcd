import { GatewayError } from '../../base/errors.ts';
import { asObject, asObjects, parseJson } from '../../base/json-text.ts';
import { embeddingsEndpoint } from '../../protocols/embeddings/endpoints.ts';
import type { Exchange } from '../../request/exchange.ts';
import { subrequest } from '../../request/subrequest.ts';
import type { Embedding } from './cache-use.ts';
import { unitVector } from './vectors.ts';

/** A slow embedding model must not hold up the answer for long. */
const TIMEOUT_MS = 5000;
const TOO_SLOW = new GatewayError(
  504,
  'cache_embedding_timeout',
  `The embedding for the cache took over ${TIMEOUT_MS} ms.`,
);
/** These are about the caller's own request. Rules may still want the others. */
const NOT_INHERITED = /^(x-request-id|x-bf-(api-key.*|cache-.*))$/;

export async function embed(parent: Exchange, input: string): Promise<Embedding | undefined> {
  const { model, dimensions } = parent.services.settings.cache.semantic ?? {};
  const reply = await subrequest(parent, {
    endpoint: embeddingsEndpoint(),
    headers: Object.fromEntries(
      Object.entries(parent.context.headers).filter(([name]) => !NOT_INHERITED.test(name)),
    ),
    body: Buffer.from(JSON.stringify({ model, input, dimensions })),
    timeout: { ms: TIMEOUT_MS, error: TOO_SLOW },
  });
  if (!reply?.attempt) return undefined;
  const { target, usage } = reply.attempt;
  const vector = unitVector(asObjects(asObject(parseJson(reply.body)).data)[0]?.embedding);
  return (
    vector && {
      vector,
      provider: target.provider.name,
      model: target.model.upstream,
      inputTokens: usage?.inputTokens ?? 0,
    }
  );
}
