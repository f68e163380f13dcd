import { toUsd } from '../../../crds/money.ts';
import { GatewayError } from '../../base/errors.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { TargetCall } from '../../request/hooks.ts';
import { notCalled, type Outcome } from '../../request/outcome.ts';
import { parseBody } from '../../request/read/parse-body.ts';
import { LocalReply } from '../../request/relay/local-reply.ts';
import { sendLocalReply } from '../../request/relay/send-error.ts';
import { PluginRefusal } from './hook-results.ts';
import type { ModelCall } from './plugin.ts';
import type { PluginRun } from './plugin-run.ts';

/** What routing and the checks of ownership have already acted on. */
const settled = ({ type, model, stream, state = [] }: InferenceRequest) =>
  JSON.stringify([type, model, stream, state.map(({ id }) => id)]);

function answered(exchange: Exchange, answer: LocalReply): Outcome {
  return {
    called: false,
    latencyMs: 0,
    body: () => answer.body,
    finish: (body = answer.body) =>
      sendLocalReply(exchange, new LocalReply({ ...answer, body: body.toString() })),
  };
}

/** Runs the model hooks around one target. An edited request is parsed anew, so budgets hold for what is sent. */
export async function withModelHooks(
  exchange: Exchange,
  runs: readonly PluginRun[],
  sent: TargetCall,
  next: (call: TargetCall) => Promise<Outcome>,
): Promise<Outcome> {
  const { endpoint, request: original, target } = sent;
  const call: ModelCall = {
    type: original.type,
    provider: target.provider.name,
    model: target.model.name,
    fallbackIndex: target.fallbackIndex,
    stream: original.stream,
  };
  const entered: PluginRun[] = [];
  let body = original.withStoredObject || exchange.pin?.storedObject ? undefined : sent.body?.toString();
  let [request, bytes] = [original, sent.body];
  let outcome: Outcome | undefined;
  for (const run of runs) {
    entered.push(run);
    let result = await run.call('modelPre', { ...call, body });
    if (!(result instanceof PluginRefusal) && result?.body !== undefined && body !== undefined) {
      try {
        const editedBytes = Buffer.from(result.body);
        const edited = await parseBody(exchange, endpoint, editedBytes);
        if (settled(edited) !== settled(original))
          throw new Error('Change the model, streaming or stored things in httpPre.');
        [request, body, bytes] = [edited, result.body, editedBytes];
      } catch (error) {
        result = run.failed('modelPre', error);
      }
    }
    if (result instanceof PluginRefusal) outcome = notCalled(result);
    else if (result?.answer) outcome = answered(exchange, new LocalReply(result.answer));
    if (outcome) break;
  }

  const earlier = exchange.attempts.length;
  // The charge depends on its service tier.
  exchange.request = request;
  outcome ??= await next({ ...sent, request, body: bytes }).catch((error) => {
    if (error instanceof GatewayError) return { ...notCalled(error), committed: true };
    throw error;
  });
  exchange.request = original;
  await exchange.client.filter?.idle;
  const { usage, cost } = exchange.attempts.slice(earlier).at(-1) ?? {};
  for (const run of entered.reverse()) {
    if (!run.plugin.modelPost) continue;
    const { error } = outcome;
    const reply = error ? undefined : await outcome.body?.();
    const result = await run.call('modelPost', {
      ...call,
      error: error && { status: error.status, type: error.type, message: error.message },
      usage: usage && { inputTokens: usage.inputTokens, outputTokens: usage.outputTokens },
      costUsd: cost && toUsd(cost.totalNanoUsd),
      body: typeof reply === 'string' ? reply : undefined,
    });
    outcome = afterPost(exchange, outcome, result);
  }
  if (outcome.error instanceof PluginRefusal && !outcome.error.fallback) throw outcome.error;
  return outcome;
}

function afterPost(
  exchange: Exchange,
  outcome: Outcome,
  result: PluginRefusal | { body?: string } | undefined,
): Outcome {
  if (result instanceof PluginRefusal) return { ...outcome, error: result };
  const body = result?.body;
  if (body === undefined || outcome.committed || exchange.client.cancelled) return outcome;
  if (outcome.error) return answered(exchange, new LocalReply({ body }));
  return { ...outcome, body: () => body, finish: (later = body) => outcome.finish?.(later) };
}
