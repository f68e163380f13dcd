import { setTimeout as sleep } from 'node:timers/promises';
import type { GatewayState } from './gateway-state.ts';

/** After being cancelled, how long requests get to send their error and settle. */
const CANCEL_GRACE_MS = 3000;

/**
 * Goes unready, takes requests for `delayMs` more, and lets them finish and settle. `hurry` ends the open
 * requests at once, as the shutdown timeout does. `goAway` tells HTTP/2 clients to connect anew.
 */
export async function drainRequests(
  state: GatewayState,
  goAway: () => void,
  delayMs: number,
  hurry: AbortSignal,
): Promise<void> {
  const { inFlight } = state;
  const { settings, log } = state.services;
  const pause = (ms: number, signal?: AbortSignal) =>
    sleep(ms, undefined, { signal, ref: false }).catch(() => {});
  log.info({ inFlight: inFlight.size }, 'draining');
  state.phase = 'draining';
  inFlight.closeConnectionsAfterReply();
  goAway();
  await pause(delayMs, hurry);
  state.phase = 'closing';
  goAway();
  await Promise.race([inFlight.quiet(), pause(settings.shutdown.timeout, hurry)]);
  state.phase = 'closed';
  if (inFlight.size > 0) {
    log.warn({ inFlight: inFlight.size }, 'ending the requests that are still open');
    inFlight.cancelAll();
    await Promise.race([inFlight.idle(), pause(CANCEL_GRACE_MS)]);
  }
}
