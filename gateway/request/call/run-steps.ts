import { setTimeout as sleep } from 'node:timers/promises';
import { GatewayError } from '../../base/errors.ts';
import type { Bridge, MultiStepCall, Steps } from '../../protocols/protocol.ts';
import { providerAsker } from '../../providers/ask-provider.ts';
import { timeoutError } from '../../providers/upstream-error.ts';
import type { Callee } from '../../providers/upstream-request.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import type { Outcome } from '../outcome.ts';
import { saveStoredObject } from '../settle/save-stored-object.ts';

/** Makes the first calls, and then has `finish` make the last. The Provider's timeout covers them together. */
export async function runSteps(
  exchange: Exchange,
  attempt: Attempt,
  callee: Callee,
  multiStep: MultiStepCall,
  finish: (bridge: Bridge) => Promise<Outcome>,
): Promise<Outcome> {
  const { services, client } = exchange;
  const startedMs = performance.now();
  const stop = new AbortController();
  const { signal } = stop;
  const ask = providerAsker(services, { ...callee, signal });
  const timer = setTimeout(() => stop.abort(timeoutError(callee.provider)), callee.provider.entry.timeoutMs);
  client.whenCancelled((reason) => stop.abort(reason));
  let billed = false;
  const steps: Steps = {
    async ask(call) {
      signal.throwIfAborted();
      try {
        const answer = await ask(call);
        billed ||= call.billed === true;
        return answer;
      } catch (error) {
        // It was we who left. The provider goes on, and bills.
        billed ||= call.billed === true && signal.aborted;
        throw error;
      }
    },
    wait: (ms) => sleep(ms, undefined, { signal }).catch(() => signal.throwIfAborted()),
    spool: () => exchange.spools.open(),
    isCharged: async (chargeId) => (await services.features.deferredCharges?.isCharged(chargeId)) ?? true,
    save: (change) => saveStoredObject(services, exchange.key?.id ?? '', attempt, change),
  };

  let outcome: Outcome;
  try {
    outcome = await finish(await multiStep.prepare(steps).finally(() => clearTimeout(timer)));
  } catch (error) {
    if (!(error instanceof GatewayError)) throw error;
    outcome = {
      error,
      called: error.details.upstream !== undefined || error.type.startsWith('upstream_'),
      latencyMs: 0,
    };
  }
  if (!outcome.committed) attempt.latencyMs = outcome.latencyMs = Math.round(performance.now() - startedMs);
  if (billed) return { ...outcome, called: true, output: outcome.output ?? { uncountedTokens: 0 } };
  const stale =
    multiStep.forget !== undefined && outcome.called && outcome.error?.status === 404 && !outcome.committed;
  if (stale) multiStep.forget?.();
  return { ...outcome, stale };
}
