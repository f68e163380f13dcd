import { admit } from './admit/admit.ts';
import type { AsyncJob } from './async/async-job.ts';
import { call } from './call/call.ts';
import { failureKind, refusesSignatures } from './call/failure.ts';
import { forwardedHeaders } from './call/forwarded-headers.ts';
import { KeyRotation } from './call/key-rotation.ts';
import { GatewayError, NOT_CONFIGURED } from './errors.ts';
import type { Attempt, Exchange } from './exchange.ts';
import { identify } from './identify/identify.ts';
import { readRequest } from './identify/read-request.ts';
import { runHttpPost } from './plugins/http-hooks.ts';
import { withModelHooks } from './plugins/model-hooks.ts';
import { compatOf } from './protocols/notes.ts';
import type { Endpoint, FormEndpoint, InferenceRequest } from './protocols/protocol.ts';
import type { ProviderKey } from './providers/provider.ts';
import { record } from './record/record.ts';
import { notCalled, type Outcome } from './relay/relay.ts';
import { replyHeaders } from './relay/reply-headers.ts';
import { sendError } from './relay/send-error.ts';
import { type Route, route } from './route/route.ts';
import type { Target } from './route/target.ts';
import { settle } from './settle/settle.ts';
import { traceHeadersOf } from './telemetry/trace-headers.ts';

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
    exchange.route = await route({
      config,
      key,
      request,
      ...context,
      pin: exchange.pin,
      ledger: services.ledger,
      random: services.random,
    });
    if (request.stream) {
      client.streamHeaders = () => replyHeaders(exchange, exchange.attempts.at(-1));
      client.keepAlive(settings.streamKeepAlive);
    }
    await tryTargets(exchange, endpoint, request, exchange.route);
  } catch (error) {
    sendError(exchange, error);
  } finally {
    if (exchange.plugins) await runHttpPost(exchange, exchange.plugins);
    record(exchange);
    exchange.spools.close();
    if (later) await later.finish();
  }
}

async function tryTargets(
  exchange: Exchange,
  endpoint: Endpoint | FormEndpoint,
  request: InferenceRequest,
  route: Route,
): Promise<void> {
  for (let next = route.next(); next; next = route.next()) {
    const { target } = next;
    let outcome: Outcome;
    if (target instanceof GatewayError) outcome = notCalled(target);
    else if (!exchange.plugins) outcome = await tryKeys(exchange, request, route, target);
    else
      outcome = await withModelHooks(exchange, endpoint, request, target, (edited) =>
        tryKeys(exchange, edited, route, target),
      );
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
  const keys = new KeyRotation(
    exchange.services,
    target,
    route,
    request.free || request.unbilled ? 'free' : request.stream ? 'stream' : 'whole',
  );
  let called = false;
  for (let next = keys.next(); next; next = keys.next()) {
    if (next.waitMs > 0) await exchange.client.sleep(next.waitMs);
    let outcome = await tryOnce(exchange, request, target, next.key);
    if (outcome.stale) outcome = await tryOnce(exchange, request, target, next.key);
    if (refusesSignatures(outcome) && !exchange.distrustSignatures) {
      exchange.distrustSignatures = true;
      outcome = await tryOnce(exchange, request, target, next.key);
    }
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
  const attempt: Attempt = { target, startedMs: performance.now() };
  exchange.attempts.push(attempt);
  const hold = exchange.client.cancelled ?? (await admit(exchange, request, attempt));
  if (hold instanceof GatewayError) {
    attempt.error = hold;
    attempt.endedMs = performance.now();
    return notCalled(hold);
  }
  let outcome: Outcome | undefined;
  try {
    attempt.key = key;
    attempt.traceHeaders = exchange.trace?.startAttempt(attempt) ?? traceHeadersOf(exchange.context.headers);
    outcome = await call(exchange, request, attempt, key);
    attempt.error = outcome.error;
    return outcome;
  } finally {
    attempt.endedMs = performance.now();
    await settle(exchange, request, attempt, hold, outcome?.output);
  }
}
