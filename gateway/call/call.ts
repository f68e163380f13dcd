import type { IncomingHttpHeaders } from 'node:http';
import { badRequest, GatewayError } from '../errors.ts';
import type { Attempt, Exchange } from '../exchange.ts';
import { header } from '../headers.ts';
import { Notes } from '../protocols/notes.ts';
import type { Bridge, InferenceRequest } from '../protocols/protocol.ts';
import { addressOf } from '../providers/address.ts';
import { echoTransport, fanOut } from '../providers/local-transports.ts';
import { mockTransport } from '../providers/mock.ts';
import type { ProviderKey } from '../providers/provider.ts';
import type { UpstreamRequest } from '../providers/transport.ts';
import { notCalled, type Outcome, Relay } from '../relay/relay.ts';

const FORWARD_PREFIX = 'x-bf-eh-';
const LOGIN_TIMEOUT_MS = 30_000;

/** The client headers that go upstream as they are: `x-bf-eh-<name>`, for the names that the settings allow. */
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
  const { provider } = attempt.target;
  const bridge = bridgeFor(exchange, request, attempt, key);
  if (bridge instanceof GatewayError) return notCalled(bridge);

  const queue = services.queues.of(provider.entry);
  const refusal = await queue.enter(client);
  if (refusal) return notCalled(refusal);
  try {
    const requests = [bridge.body]
      .flat()
      .map((body) => upstreamRequest(exchange, attempt, key, bridge, body));
    const failure = bridge.local ? undefined : await logIn(exchange, attempt, key, requests);
    if (client.cancelled) return notCalled(client.cancelled);
    if (failure) return { called: true, latencyMs: 0, error: failure };

    const transport = bridge.local
      ? echoTransport
      : provider.entry.type === 'mock'
        ? mockTransport
        : services.http;
    return await new Relay(exchange, attempt, bridge).run((listener) =>
      Array.isArray(bridge.body)
        ? fanOut(transport, requests, listener)
        : transport(requests[0] as UpstreamRequest, listener),
    );
  } finally {
    queue.leave();
  }
}

/** What this target cannot take, another may: so it is a refusal, not the end of the request. */
function bridgeFor(
  { compat, pin, distrustSignatures }: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  key: ProviderKey,
): Bridge | GatewayError {
  const { provider, model } = attempt.target;
  const notes = new Notes(`"${provider.name}/${model.name}"`, compat);
  const foreignState = pin !== undefined && pin.key !== key.name;
  attempt.notes = notes;
  try {
    return request.bridge({
      provider,
      model,
      keyName: key.name,
      outputCap: attempt.outputCap,
      compat,
      notes,
      foreignState,
      distrustSignatures,
    });
  } catch (error) {
    if (error instanceof GatewayError) return error;
    throw error;
  }
}

function upstreamRequest(
  exchange: Exchange,
  { target }: Attempt,
  key: ProviderKey,
  bridge: Bridge,
  body: string,
): UpstreamRequest {
  const { provider, model } = target;
  const headers = {
    'user-agent': 'weir',
    ...exchange.forwardedHeaders,
    ...bridge.headers,
    ...provider.entry.headers,
    'content-type': 'application/json',
    'accept-encoding': 'identity',
  };
  const path = addressOf(provider, key, model, bridge.path);
  return {
    method: bridge.method ?? 'POST',
    origin: key.origin,
    path,
    headers,
    body,
    caBundle: provider.entry.caBundle,
  };
}

/** Done afresh for each attempt, since signatures and tokens expire. */
async function logIn(
  { services, client }: Exchange,
  attempt: Attempt,
  key: ProviderKey,
  requests: UpstreamRequest[],
): Promise<GatewayError | undefined> {
  const login = services.logins.of(attempt.target.provider.vendor, key);
  const pending = requests.map(login);
  let timer: NodeJS.Timeout | undefined;
  try {
    if (Array.isArray(pending[0])) attempt.secrets = pending[0];
    else {
      const givenUp = new Promise<never>((_resolve, reject) => {
        timer = setTimeout(() => reject(new Error('no answer in time')), LOGIN_TIMEOUT_MS);
        client.whenCancelled(reject);
      });
      attempt.secrets = [...new Set((await Promise.race([Promise.all(pending), givenUp])).flat())];
    }
    return undefined;
  } catch (error) {
    if (!client.cancelled)
      services.log.warn(
        { providerKey: key.name, cause: withoutSecrets((error as Error).message, key) },
        'could not get cloud credentials',
      );
    return new GatewayError(
      502,
      'upstream_login_failed',
      `ProviderKey "${key.name}" could not get cloud credentials. See the gateway's log.`,
    );
  } finally {
    clearTimeout(timer);
  }
}

/** An identity service may quote what it was sent: a part of the credential, or a signed token. */
function withoutSecrets(message: string, { credential }: ProviderKey): string {
  const parts = Object.values<string>(JSON.parse(credential ?? '[]')).filter((part) => part.length >= 8);
  return parts
    .reduce((text, part) => text.replaceAll(part, '[redacted]'), message)
    .replace(/eyJ[\w.-]{20,}/g, '[redacted]')
    .slice(0, 500);
}
