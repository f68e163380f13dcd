import { GatewayError, NOT_CONFIGURED } from '../base/errors.ts';
import type { Endpoint, FormEndpoint, InferenceRequest } from '../protocols/protocol.ts';
import type { ProviderKey } from '../providers/provider.ts';
import { admit } from './admit/admit.ts';
import type { Attempt } from './attempt.ts';
import { call } from './call/call.ts';
import { failureKind, refusesSignatures } from './call/failure.ts';
import { KeyRotation } from './call/key-rotation.ts';
import { workloadOf } from './call/workload.ts';
import type { Exchange } from './exchange.ts';
import type { TargetCall } from './hooks.ts';
import { notCalled, type Outcome } from './outcome.ts';
import { checkInnerModels } from './route/inner-models.ts';
import { lacksListedFacts, withListedFacts } from './route/listed-facts.ts';
import { route as decideRoute, type Route } from './route/route.ts';
import { limitsOfUnbilled, type Target } from './route/target.ts';
import { settle } from './settle/settle.ts';

/** route → (per target and key: admit → call → relay → settle). Gives a reply that only waits to be finished, or throws. */
export async function tryTargets(exchange: Exchange, endpoint: Endpoint | FormEndpoint): Promise<Outcome> {
  const { services, config, key, request, pin, context } = exchange;
  if (!config || !key || !request) throw NOT_CONFIGURED;
  const { ledger, random, discovery } = services;
  const route = await decideRoute({
    config,
    key,
    user: exchange.user,
    request,
    headers: context.headers,
    query: context.query,
    pin,
    ledger,
    discovery,
    random,
  });
  exchange.route = route;
  /** The largest window that the prompt has overflowed. */
  let overflowed: number | undefined;
  for (let next = route.next(); next; next = route.next()) {
    let { target } = next;
    if (!(target instanceof GatewayError)) target = checkInnerModels(key, request, target, exchange.compat);
    if (!(target instanceof GatewayError)) {
      const lacksWindow = overflowed !== undefined && !target.model.contextWindow;
      if (lacksWindow || lacksListedFacts(target, request)) target = await withListedFacts(target, discovery);
      if (overflowed !== undefined && (target.model.contextWindow ?? 0) <= overflowed) continue;
    }
    const outcome =
      target instanceof GatewayError
        ? notCalled(target)
        : await throughFeatures(exchange, route, { endpoint, request, body: exchange.body, target }, 0);
    if (!outcome.error) return outcome;
    // Another target would repeat what the client has already read.
    if (outcome.committed) throw outcome.error;
    if (exchange.client.cancelled) throw exchange.client.cancelled;
    route.failed(outcome.error, outcome.called);
    const kind = failureKind(outcome.error);
    if (kind === 'final') break;
    if (kind === 'overflow' && !(target instanceof GatewayError))
      overflowed = target.model.contextWindow ?? request.input.estimate;
  }
  throw route.failure;
}

function throughFeatures(
  exchange: Exchange,
  route: Route,
  sent: TargetCall,
  depth: number,
): Promise<Outcome> {
  const hooks = exchange.hooks[depth];
  if (!hooks) return tryKeys(exchange, sent.request, route, sent.target);
  const next = (edited: TargetCall) => throughFeatures(exchange, route, edited, depth + 1);
  return hooks.aroundTarget ? hooks.aroundTarget(sent, next) : next(sent);
}

async function tryKeys(
  exchange: Exchange,
  request: InferenceRequest,
  route: Route,
  routed: Target,
): Promise<Outcome> {
  const target = request.free ? { ...routed, counters: limitsOfUnbilled(routed.counters) } : routed;
  const keys = new KeyRotation(exchange.services, target, route, workloadOf(exchange, request));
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
  const hold = exchange.client.cancelled ?? (await admit(exchange, request, attempt, key));
  if (hold instanceof GatewayError) {
    attempt.error = hold;
    attempt.endedMs = performance.now();
    return notCalled(hold);
  }
  let outcome: Outcome | undefined;
  try {
    attempt.key = key;
    attempt.traceHeaders = exchange.observer.startAttempt(attempt);
    outcome = await call(exchange, request, attempt, key);
    attempt.error = outcome.error;
    return outcome;
  } finally {
    attempt.endedMs = performance.now();
    await settle(exchange, request, attempt, hold, outcome?.output);
  }
}
