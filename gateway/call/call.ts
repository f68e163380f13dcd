import type { IncomingHttpHeaders } from 'node:http';
import { badRequest } from '../errors.ts';
import type { Attempt, Exchange } from '../exchange.ts';
import { header } from '../headers.ts';
import type { InferenceRequest } from '../protocols/protocol.ts';
import { mockTransport } from '../providers/mock.ts';
import type { ProviderKey } from '../providers/provider.ts';
import { notCalled, type Outcome, Relay } from '../relay/relay.ts';

const FORWARD_PREFIX = 'x-bf-eh-';

/** The only client headers that go upstream: `x-bf-eh-<name>`, for the names that the settings allow. */
export function forwardedHeaders(
  headers: IncomingHttpHeaders,
  allowed: readonly string[],
): Record<string, string> {
  if (header(headers, 'x-bf-direct-key') === 'true') {
    throw badRequest(
      'Weir calls providers only with its own ProviderKeys. Remove x-bf-direct-key.',
      'x-bf-direct-key',
    );
  }
  const forwarded: Record<string, string> = {};
  for (const name in headers) {
    if (!name.startsWith(FORWARD_PREFIX)) continue;
    const upstreamName = name.slice(FORWARD_PREFIX.length);
    if (!allowed.includes(upstreamName)) {
      throw badRequest(
        `"${upstreamName}" is not among the gateway's requests.forwardHeaders. Remove ${name}.`,
        name,
      );
    }
    forwarded[upstreamName] = header(headers, name) ?? '';
  }
  return forwarded;
}

/** Waits for a place with the provider, sends the request and relays the answer up to its last bytes. */
export async function call(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  key: ProviderKey,
): Promise<Outcome> {
  const { services, client } = exchange;
  const { provider, model } = attempt.target;
  const queue = services.queues.of(provider.entry);
  const refusal = await queue.enter(client);
  if (refusal) return notCalled(refusal);
  try {
    if (client.cancelled) return notCalled(client.cancelled);
    const bridge = request.bridge({
      provider: provider.entry,
      model: model.upstream,
      outputCap: attempt.outputCap,
    });
    const headers: Record<string, string> = {
      'user-agent': 'weir',
      ...exchange.forwardedHeaders,
      'content-type': 'application/json',
      'accept-encoding': 'identity',
    };
    if (key.credential) headers.authorization = `Bearer ${key.credential}`;
    const transport = provider.entry.type === 'mock' ? mockTransport : services.http;
    const upstream = { origin: key.origin, path: key.basePath + bridge.path, headers, body: bridge.body };
    return await new Relay(exchange, attempt, bridge).run(transport, upstream);
  } finally {
    queue.leave();
  }
}
