import { setTimeout as sleep } from 'node:timers/promises';
import { GatewayError, recordsUnreachable } from '../../base/errors.ts';
import { JOB_SHELF } from '../../features/jobs/job.ts';
import type { Bridge, Errand, Means } from '../../protocols/protocol.ts';
import { asker } from '../../providers/ask-provider.ts';
import { timeoutError } from '../../providers/upstream-error.ts';
import type { Callee } from '../../providers/upstream-request.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import type { Outcome } from '../relay/relay.ts';
import { keepHolding } from '../settle/save-stored-object.ts';

/** Makes an errand's calls, and then has `finish` make the last. The Provider's timeout covers them together. */
export async function runErrand(
  exchange: Exchange,
  attempt: Attempt,
  callee: Callee,
  errand: Errand,
  finish: (bridge: Bridge) => Promise<Outcome>,
): Promise<Outcome> {
  const { services, client } = exchange;
  const startedMs = performance.now();
  const stop = new AbortController();
  const { signal } = stop;
  const ask = asker(services, { ...callee, signal });
  const timer = setTimeout(() => stop.abort(timeoutError(callee.provider)), callee.provider.entry.timeoutMs);
  client.whenCancelled((reason) => stop.abort(reason));
  let billed = false;
  const means: Means = {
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
    isCharged: (job) => services.records.get(JOB_SHELF, [job]).then(([open]) => !open, recordsUnreachable),
    keep: (change) => keepHolding(exchange, attempt, change),
  };

  let outcome: Outcome;
  try {
    outcome = await finish(await errand.prepare(means).finally(() => clearTimeout(timer)));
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
    errand.forget !== undefined && outcome.called && outcome.error?.status === 404 && !outcome.committed;
  if (stale) errand.forget?.();
  return { ...outcome, stale };
}
