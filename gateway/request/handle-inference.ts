import { compatOf } from '../protocols/notes.ts';
import type { Endpoint, FormEndpoint } from '../protocols/protocol.ts';
import { readUnlessSpent } from './admit/refuse-early.ts';
import { forwardedHeaders } from './call/forwarded-headers.ts';
import type { Exchange } from './exchange.ts';
import type { Outcome } from './outcome.ts';
import { readRequest } from './read/read-request.ts';
import { replyHeaders } from './relay/reply-headers.ts';
import { runRequest } from './run-request.ts';
import { tryTargets } from './try-targets.ts';

/** identify → read → route → (per target and key: admit → call → relay → settle) → log. */
export const handleInference = (exchange: Exchange, endpoint: Endpoint | FormEndpoint): Promise<void> =>
  runRequest(exchange, async (key) => {
    const { services, client, context } = exchange;
    const { settings } = services;
    const request = await readUnlessSpent(exchange, key, endpoint, () => readRequest(exchange, endpoint));
    exchange.forwardedHeaders = forwardedHeaders(context.headers, settings.requests.forwardHeaders);
    exchange.compat = compatOf(context.headers, settings.compat);
    if (request.stream) {
      client.streamHeaders = () => replyHeaders(exchange, exchange.attempts.at(-1));
      client.keepAlive(settings.requests.streamKeepAlive);
    }
    const outcome = await throughFeatures(exchange, endpoint, 0);
    await outcome.finish?.();
  });

function throughFeatures(
  exchange: Exchange,
  endpoint: Endpoint | FormEndpoint,
  depth: number,
): Promise<Outcome> {
  const hooks = exchange.hooks[depth];
  if (!hooks) return tryTargets(exchange, endpoint);
  const next = () => throughFeatures(exchange, endpoint, depth + 1);
  return hooks.aroundRequest ? hooks.aroundRequest(endpoint, next) : next();
}
