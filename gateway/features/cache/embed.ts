import { GatewayError } from '../../base/errors.ts';
import { asObject, asObjects, parseJson } from '../../base/json-text.ts';
import { record } from '../../observe/observed-request.ts';
import { embeddingsEndpoint } from '../../protocols/embeddings/endpoints.ts';
import type { Endpoint } from '../../protocols/protocol.ts';
import { Exchange } from '../../request/exchange.ts';
import { CapturedReply } from '../../request/relay/captured-reply.ts';
import type { Outcome } from '../../request/relay/relay.ts';
import { sendError } from '../../request/relay/send-error.ts';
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

export type ServeInner = (exchange: Exchange, endpoint: Endpoint) => Promise<Outcome>;

/** A request of its own under the caller's key: routed, limited, charged and logged like any other. */
export async function embed(
  parent: Exchange,
  input: string,
  serve: ServeInner,
): Promise<Embedding | undefined> {
  const { services, config, incoming } = parent;
  const endpoint = embeddingsEndpoint();
  const headers = Object.fromEntries(
    Object.entries(parent.context.headers).filter(([name]) => !NOT_INHERITED.test(name)),
  );
  const context = { headers, query: parent.context.query };
  const inner = new Exchange(
    services,
    config,
    endpoint.protocol,
    context,
    incoming,
    new CapturedReply(),
    parent,
  );
  const { model, dimensions } = services.settings.cache.semantic ?? {};
  const timer = setTimeout(() => inner.client.cancel(TOO_SLOW), TIMEOUT_MS);
  parent.client.whenCancelled((reason) => inner.client.cancel(reason));
  try {
    inner.key = parent.key;
    inner.plugins = parent.plugins;
    inner.body = Buffer.from(JSON.stringify({ model, input, dimensions }));
    inner.request = endpoint.parse(inner.body, context);
    const reply = asObject(parseJson(String((await serve(inner, endpoint)).body?.())));
    const vector = unitVector(asObjects(reply.data)[0]?.embedding);
    const { target, usage } = inner.attempts.at(-1) ?? {};
    return (
      vector &&
      target && {
        vector,
        provider: target.provider.name,
        model: target.model.upstream,
        inputTokens: usage?.inputTokens ?? 0,
      }
    );
  } catch (error) {
    sendError(inner, error);
    return undefined;
  } finally {
    clearTimeout(timer);
    record(inner);
  }
}
