import { calendarSpan } from '../../../crds/calendar.ts';
import { durationMs } from '../../../crds/duration.ts';
import { FOREVER_MS } from '../../../crds/ledger-layout.ts';
import type { LimitEntry, Window } from '../../../crds/snapshot.ts';
import { GatewayError } from '../../base/errors.ts';
import { counterOf } from '../../config/key-limits.ts';
import type { Counter } from '../../ledger/ledger.ts';
import type { Exchange } from '../exchange.ts';

/** How long the ledger keeps the counter of a limit that has no window. */
const WITHOUT_WINDOW: Window = { per: '1h', lengthMs: durationMs('1h') };

const lengthOf = (window: Window) => ('lengthMs' in window ? window.lengthMs : durationMs(window.per));

const longestWindow = (limits: readonly LimitEntry[]): Window =>
  limits
    .map(({ window = WITHOUT_WINDOW }) => window)
    .reduce((longest, window) => (lengthOf(window) > lengthOf(longest) ? window : longest));

const isPerUser = ({ budget }: Counter) => budget.each === 'user';

/**
 * Every user that a key names gets counters in the ledger, so a key has a limited number of places for them. A
 * user keeps theirs for the longest window of the key's limits per user. Gives the counters to use.
 */
export async function admitUser(
  { key, user, services }: Exchange,
  counters: readonly Counter[],
): Promise<readonly Counter[] | GatewayError> {
  if (!key || user === undefined || !counters.some(isPerUser)) return counters;
  const { keyUsers, ledger, settings } = services;
  const most = settings.requests.maxUsersPerKey;
  const window = longestWindow(key.limits.perUser);
  const nowMs = services.now();
  const lifetimeMs =
    'lengthMs' in window ? window.lengthMs : calendarSpan(window.per, window.timeZone, nowMs).endMs - nowMs;
  // With the window in its name, a change of `per` starts a new count, as it starts new counters.
  const place = await keyUsers.take(`${key.id}:${window.per}`, user, { most, lifetimeMs, shared: ledger.up });
  if (place.taken) return counters;

  const enforced = counters.find((counter) => isPerUser(counter) && counter.budget.enforcement !== 'observe');
  if (!enforced) {
    // Observing never refuses, so the request counts as one that names no user.
    return counters.map((one) => (isPerUser(one) ? counterOf(one.budget, one.limit, '') : one));
  }
  const message =
    `VirtualKey "${key.entry.name}" has named ${most} users, the most that one key may, so Budget ` +
    `"${enforced.budget.name}" has no allowance for a new one. Name the same user in each of a person's ` +
    'requests, or raise the setting requests.maxUsersPerKey.';
  const retryAfterMs = lifetimeMs < FOREVER_MS ? place.forMs : undefined;
  return new GatewayError(429, 'too_many_users', message, {
    retryAfterMs,
    lasting: retryAfterMs === undefined,
  });
}
