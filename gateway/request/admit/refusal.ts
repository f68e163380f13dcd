import { formatAmount, formatLimit } from '../../../crds/allowances.ts';
import { resetTime } from '../../../crds/ledger-layout.ts';
import { FOREVER } from '../../../crds/schema/budget.ts';
import { GatewayError } from '../../base/errors.ts';
import type { Settings } from '../../config/settings.ts';
import type { Counter, CounterState, Refusal } from '../../ledger/ledger.ts';
import { isHardUsd } from '../route/target.ts';

const TYPES = {
  usd: 'budget_exceeded',
  requests: 'request_limited',
  tokens: 'token_limited',
  concurrent: 'rate_limited',
};
const SETTLING_RETRY_MS = 1000;

/** Says which Budget refused, what it has left, and when to come back. */
export function refusalError(
  counters: readonly Counter[],
  { index, temporary, needed, reading }: Refusal,
  advice = (_needed: number) => ' A lower max_tokens or a shorter prompt may fit.',
): GatewayError {
  const counter = counters[index] as Counter;
  const { used, held, endsMs } = reading.states[index] as CounterState;
  const { unit, max, window } = counter.limit;
  const name = describeCounter(counter);
  if (unit === 'concurrent') {
    const message = `${name} has no place left. Retry when a request has finished.`;
    return new GatewayError(429, TYPES[unit], message, { retryAfterMs: SETTLING_RETRY_MS });
  }

  const left = Math.max(0, max - used);
  const resetsAtMs = resetTime(window, endsMs, reading.nowMs);
  let message = `${name} has ${formatAmount(unit, left)} left`;
  if (temporary)
    message += `, of which requests in progress hold ${formatAmount(unit, Math.min(held, left))}`;
  if (left > 0 && unit !== 'requests') message += `; this request may use ${formatAmount(unit, needed)}`;
  message += resetsAtMs === undefined ? '.' : `. It resets at ${new Date(resetsAtMs).toISOString()}.`;
  if (unit === 'usd')
    message += ` ${formatAmount(unit, used)} is spent, and ${formatAmount(unit, held)} is held.`;
  if (temporary) {
    const type = unit === 'usd' ? 'rate_limited' : TYPES[unit];
    return new GatewayError(429, type, `${message} Retry when they have finished.`, {
      retryAfterMs: SETTLING_RETRY_MS,
    });
  }
  if (left > 0) message += unit === 'usd' ? advice(needed) : ' A shorter prompt may fit.';
  else if (unit === 'usd') message += ' A higher limit, or an extra on it, would let requests through.';
  const untilResetMs = resetsAtMs === undefined ? undefined : resetsAtMs - reading.nowMs;
  const lasting = window?.per === FOREVER;
  const retryAfterMs =
    untilResetMs ?? (window && 'lengthMs' in window && !lasting ? window.lengthMs : undefined);
  return new GatewayError(unit === 'usd' ? 402 : 429, TYPES[unit], message, { retryAfterMs, lasting });
}

/** For when the ledger is unreachable. Undefined if these limits let a request pass unchecked. */
export function uncheckedError(counters: readonly Counter[], { ledger }: Settings): GatewayError | undefined {
  const closed = counters.find(
    (counter) => isHardUsd(counter) || (ledger.failClosed && counter.budget.enforcement !== 'observe'),
  );
  if (!closed) return undefined;
  const message = `Budget "${closed.budget.name}" cannot be checked while the ledger is unreachable. Retry shortly.`;
  return new GatewayError(503, 'ledger_unavailable', message, { retryAfterMs: 1000 });
}

/** As in `Budget "ml" ($500 per 1M for team ml)`. */
export function describeCounter({ budget, limit, subject }: Counter): string {
  const whose = { ...budget.keys, user: budget.user };
  if (budget.each) whose[budget.each] = subject;
  const { customer, team, virtualKey } = whose;
  const user = whose.user ? JSON.stringify(whose.user) : budget.each === 'user' && '(none)';
  const scope = Object.entries({ customer, team, key: virtualKey, user, provider: budget.provider })
    .filter(([, value]) => value)
    .map(([kind, value]) => `${kind} ${value}`);
  return `Budget "${budget.name}" (${formatLimit(limit)}${scope.length > 0 ? ` for ${scope.join(', ')}` : ''})`;
}
