import { GatewayError } from '../../base/errors.ts';
import type { Bridge, InferenceRequest, MultiStepCall } from '../../protocols/protocol.ts';
import { echoTransport, fanOut } from '../../providers/local-transports.ts';
import { mockTransport } from '../../providers/mock.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import type { UpstreamListener, UpstreamRequest } from '../../providers/transport.ts';
import { type Callee, logIn, upstreamRequest } from '../../providers/upstream-request.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import { OffloadedBridge } from '../offload/offloaded-bridge.ts';
import { throughWorker } from '../offload/through-worker.ts';
import { notCalled, type Outcome } from '../outcome.ts';
import { Relay } from '../relay/relay.ts';
import { bridgeTargetOf } from './bridge-target.ts';
import { callerOf } from './caller.ts';
import { planOf } from './plan.ts';
import { runSteps } from './run-steps.ts';

/** Waits for a place with the provider, sends the request and relays the answer up to its last bytes. */
export async function call(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  key: ProviderKey,
): Promise<Outcome> {
  const { provider, model } = attempt.target;
  const turn = exchange.takeTurn(exchange.receivedBytes);
  if (turn) await turn;
  const plan = await planFor(exchange, request, attempt, key);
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
      : send(exchange, attempt, callee, plan, request));
  } finally {
    queue.leave(caller);
  }
}

async function send(
  exchange: Exchange,
  attempt: Attempt,
  callee: Callee,
  bridge: Bridge,
  plannedFrom?: InferenceRequest,
): Promise<Outcome> {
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
  // The list is emptied, or a stream would keep its prompt.
  const start = (listener: UpstreamListener) =>
    Array.isArray(bridge.body)
      ? fanOut(transport, requests, listener)
      : transport(requests.pop() as UpstreamRequest, listener);
  const relay = new Relay(exchange, attempt, bridge, plannedFrom);
  return relay.run(
    bridge instanceof OffloadedBridge
      ? () => throughWorker(bridge, exchange.request?.stream ?? false, relay, start)
      : start,
  );
}

/** What this target cannot take, another may: so it is a refusal, not the end of the request. */
async function planFor(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  key: ProviderKey,
): Promise<Bridge | MultiStepCall | GatewayError> {
  const target = bridgeTargetOf(exchange, attempt, key);
  attempt.notes = target.notes;
  try {
    return request.offloaded
      ? await request.offloaded.plan(target, key)
      : planOf(request, target, key, exchange.services.hubMappings);
  } catch (error) {
    if (error instanceof GatewayError) return error;
    throw error;
  }
}
