import type { IncomingHttpHeaders } from 'node:http';
import type { GatewayError } from '../base/errors.ts';
import type { Endpoint } from '../protocols/protocol.ts';
import type { Attempt } from './attempt.ts';
import { Exchange } from './exchange.ts';
import { CapturedReply } from './relay/captured-reply.ts';
import { sendError } from './relay/send-error.ts';
import { tryTargets } from './try-targets.ts';

export interface Subrequest {
  endpoint: Endpoint;
  headers: IncomingHttpHeaders;
  body: Buffer;
  timeout: { ms: number; error: GatewayError };
}

/**
 * A request that Weir makes under a caller's key: routed, limited, charged and logged like any other. Features
 * take part only around its targets. Undefined if it failed.
 */
export async function subrequest(
  parent: Exchange,
  { endpoint, headers, body, timeout }: Subrequest,
): Promise<{ body: string; attempt: Attempt | undefined } | undefined> {
  const { services, config, incoming, key } = parent;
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
  const timer = setTimeout(() => inner.client.cancel(timeout.error), timeout.ms);
  parent.client.whenCancelled((reason) => inner.client.cancel(reason));
  try {
    if (key) inner.runAs(key);
    inner.body = body;
    inner.request = endpoint.parse(body, context);
    const outcome = await tryTargets(inner, endpoint);
    return { body: String(await outcome.body?.()), attempt: inner.attempts.at(-1) };
  } catch (error) {
    sendError(inner, error);
    return undefined;
  } finally {
    clearTimeout(timer);
    inner.observer.end();
    inner.closeClaim();
    void inner.closeFiles();
  }
}
