import { NOT_CONFIGURED } from '../base/errors.ts';
import type { AsyncJob } from '../features/async/async-job.ts';
import { withTools } from '../features/mcp/with-tools.ts';
import { runHttpPost } from '../features/plugins/http-hooks.ts';
import { record } from '../observe/observed-request.ts';
import { compatOf } from '../protocols/notes.ts';
import type { Endpoint, FormEndpoint } from '../protocols/protocol.ts';
import { forwardedHeaders } from './call/forwarded-headers.ts';
import type { Exchange } from './exchange.ts';
import { identify } from './identify/identify.ts';
import { readRequest } from './read/read-request.ts';
import { replyHeaders } from './relay/reply-headers.ts';
import { sendError } from './relay/send-error.ts';
import { tryTargets } from './try-targets.ts';

/**
 * identify → route → (per target and key: admit → call → relay → settle) → record.
 * With `later`, the caller gets a job to poll as soon as the request has been read.
 */
export async function handleInference(
  exchange: Exchange,
  endpoint: Endpoint | FormEndpoint,
  later?: AsyncJob,
): Promise<void> {
  const { services, config, client, context } = exchange;
  const { headers } = context;
  const settings = services.settings.requests;
  try {
    if (client.cancelled || !config) throw client.cancelled ?? NOT_CONFIGURED;
    const key = identify(config, context, settings.requiredHeaders, services.now());
    exchange.key = key;
    const request = await readRequest(exchange, endpoint);
    exchange.forwardedHeaders = forwardedHeaders(headers, settings.forwardHeaders);
    exchange.compat = compatOf(headers, services.settings.compat);
    if (later) await later.accept();
    if (request.stream) {
      client.streamHeaders = () => replyHeaders(exchange, exchange.attempts.at(-1));
      client.keepAlive(settings.streamKeepAlive);
    }
    const outcome = await (key.toolGrants.size > 0
      ? withTools(exchange, endpoint, key)
      : tryTargets(exchange, endpoint));
    outcome.finish?.();
  } catch (error) {
    sendError(exchange, error);
  } finally {
    if (exchange.plugins) await runHttpPost(exchange, exchange.plugins);
    record(exchange);
    exchange.releaseBody();
    exchange.spools.close();
    if (later) await later.finish();
  }
}
