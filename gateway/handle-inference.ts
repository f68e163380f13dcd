import { admit } from './admit/admit.ts';
import { call, forwardedHeaders } from './call/call.ts';
import { failureKind } from './call/failure.ts';
import { KeyRotation } from './call/key-rotation.ts';
import { GatewayError, NOT_CONFIGURED } from './errors.ts';
import type { Attempt, Exchange } from './exchange.ts';
import { identify } from './identify/identify.ts';
import { readBody } from './identify/read-body.ts';
import type { InferenceRequest } from './protocols/protocol.ts';
import type { ProviderKey } from './providers/provider.ts';
import { record } from './record/record.ts';
import { notCalled, type Outcome } from './relay/relay.ts';
import { replyHeaders } from './relay/reply-headers.ts';
import { sendError } from './relay/send-error.ts';
import { type Route, route } from './route/route.ts';
import type { Target } from './route/target.ts';
import { settle } from './settle/settle.ts';

/** identify → route → (per target and key: admit → call → relay → settle) → record. */
export async function handleInference(exchange: Exchange): Promise<void> {
  const { services, config, incoming, client, protocol } = exchange;
  const { headers, url = '' } = incoming;
  const settings = services.settings.requests;
  try {
    if (!config) throw NOT_CONFIGURED;
    const key = identify(config, headers, settings.requiredHeaders, services.now());
    exchange.key = key;
    exchange.forwardedHeaders = forwardedHeaders(headers, settings.forwardHeaders);
    const request = protocol.parse(await readBody(incoming, client, settings.maxBodyMegabytes));
    exchange.request = request;
    exchange.route = await route({
      config,
      key,
      request,
      headers,
      url,
      ledger: services.ledger,
      random: services.random,
    });
    if (request.stream) {
      client.streamHeaders = () => replyHeaders(exchange, exchange.attempts.at(-1));
      client.keepAlive(protocol.keepAlive, settings.streamKeepAlive);
    }
    await tryTargets(exchange, request, exchange.route);
  } catch (error) {
    sendError(exchange, error);
  } finally {
    record(exchange);
  }
}

async function tryTargets(exchange: Exchange, request: InferenceRequest, route: Route): Promise<void> {
  for (let next = route.next(); next; next = route.next()) {
    const { target } = next;
    const outcome =
      target instanceof GatewayError ? notCalled(target) : await tryKeys(exchange, request, route, target);
    if (!outcome.error) return outcome.finish?.();
    // Another target would repeat what the client has already read.
    if (outcome.committed) throw outcome.error;
    if (exchange.client.cancelled) throw exchange.client.cancelled;
    route.failed(outcome.error, outcome.called);
    if (failureKind(outcome.error) === 'final') break;
  }
  throw route.failure;
}

async function tryKeys(
  exchange: Exchange,
  request: InferenceRequest,
  route: Route,
  target: Target,
): Promise<Outcome> {
  const keys = new KeyRotation(exchange.services, target, route, request.stream);
  let called = false;
  for (let next = keys.next(); next; next = keys.next()) {
    if (next.waitMs > 0) await exchange.client.sleep(next.waitMs);
    const outcome = await tryOnce(exchange, request, target, next.key);
    keys.report(outcome);
    if (!outcome.error || outcome.committed) return outcome;
    called ||= outcome.called;
  }
  return { called, latencyMs: 0, error: keys.error };
}

async function tryOnce(
  exchange: Exchange,
  request: InferenceRequest,
  target: Target,
  key: ProviderKey,
): Promise<Outcome> {
  const attempt: Attempt = { target };
  exchange.attempts.push(attempt);
  const hold = exchange.client.cancelled ?? (await admit(exchange.services, request, attempt));
  if (hold instanceof GatewayError) {
    attempt.error = hold;
    return notCalled(hold);
  }
  let outcome: Outcome | undefined;
  try {
    attempt.key = key;
    outcome = await call(exchange, request, attempt, key);
    attempt.error = outcome.error;
    return outcome;
  } finally {
    await settle(exchange, request, attempt, hold, outcome?.output);
  }
}
