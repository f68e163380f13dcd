import { GatewayError } from '../../base/errors.ts';
import type { Bridge, InferenceRequest, MultiStepCall } from '../../protocols/protocol.ts';
import { throughHub } from '../../providers/huggingface/through-hub.ts';
import { echoTransport, fanOut } from '../../providers/local-transports.ts';
import { mockTransport } from '../../providers/mock.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import type { UpstreamRequest } from '../../providers/transport.ts';
import { type Callee, logIn, upstreamRequest } from '../../providers/upstream-request.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { notCalled, type Outcome } from '../outcome.ts';
import { Relay } from '../relay/relay.ts';
import { bridgeTargetOf } from './bridge-target.ts';
import { callerOf } from './caller.ts';
import { runSteps } from './run-steps.ts';

/** Waits for a place with the provider, sends the request and relays the answer up to its last bytes. */
export async function call(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  key: ProviderKey,
): Promise<Outcome> {
  const { provider, model } = attempt.target;
  const plan = planFor(exchange, request, attempt, key);
  if (plan instanceof GatewayError) return notCalled(plan);

  const queue = exchange.services.queues.of(provider.entry);
  const caller = callerOf(exchange);
  const refusal = await queue.enter(exchange.client, caller);
  if (refusal) return notCalled(refusal);
  // The provider would go on with a batch or a video, and only its answer says what to charge for.
  if (request.creates && !request.unbilled) exchange.client.outliveCaller();
  const { traceHeaders } = attempt;
  const forwarded = traceHeaders
    ? { ...exchange.forwardedHeaders, ...traceHeaders }
    : exchange.forwardedHeaders;
  const callee = { provider, model, key, forwarded };
  try {
    return await ('prepare' in plan
      ? runSteps(exchange, attempt, callee, plan, (bridge) => send(exchange, attempt, callee, bridge))
      : send(exchange, attempt, callee, plan));
  } finally {
    queue.leave(caller);
  }
}

async function send(exchange: Exchange, attempt: Attempt, callee: Callee, bridge: Bridge): Promise<Outcome> {
  const { services, client } = exchange;
  const requests = (Array.isArray(bridge.body) ? bridge.body : [bridge.body]).map((body) =>
    upstreamRequest(callee, bridge, body),
  );
  const secrets =
    bridge.local || bridge.anonymous
      ? []
      : await logIn(services, callee, requests, (listener) => client.whenCancelled(listener));
  if (client.cancelled) return notCalled(client.cancelled);
  if (!Array.isArray(secrets)) return { called: true, latencyMs: 0, error: secrets };
  attempt.secrets = secrets;

  const transport = bridge.local
    ? echoTransport
    : callee.provider.entry.type === 'mock'
      ? mockTransport
      : services.http;
  return new Relay(exchange, attempt, bridge).run((listener) =>
    Array.isArray(bridge.body)
      ? fanOut(transport, requests, listener)
      : transport(requests[0] as UpstreamRequest, listener),
  );
}

/** What this target cannot take, another may: so it is a refusal, not the end of the request. */
function planFor(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  key: ProviderKey,
): Bridge | MultiStepCall | GatewayError {
  const target = bridgeTargetOf(exchange, attempt, key);
  attempt.notes = target.notes;
  try {
    return target.provider.entry.type === 'huggingface'
      ? throughHub(request, target, key, exchange.services.hubMappings)
      : request.bridge(target);
  } catch (error) {
    if (error instanceof GatewayError) return error;
    throw error;
  }
}
