import type { Unit } from '../../crds/schema/budget.ts';
import type { Demand } from './ledger.ts';
import { amountOf, type Check, type Decision, USEFUL_OUTPUT_TOKENS } from './store.ts';

export interface LimitState {
  unit: Unit;
  check: Check;
  max: number;
  used: number;
  held: number;
}

/** Whether a demand fits. `decide` in the Redis script is the same function; the contract suite runs both. */
export function decide(lines: readonly LimitState[], demand: Demand): Decision {
  const outputTokens = grantedOutput(lines, demand);
  const nanoUsd = demand.inputNanoUsd + Math.ceil((outputTokens * demand.outputPicoUsdPerToken) / 1000);
  const decision = { refusedBy: -1, temporary: false, outputTokens, nanoUsd };
  for (const [index, { unit, check, max, used, held }] of lines.entries()) {
    const amount = amountOf(unit, demand, decision);
    if ((check === 'under' && used >= max) || (check === 'fit' && used + amount > max)) {
      return { ...decision, refusedBy: index, temporary: false };
    }
    if (check === 'fit' && used + held + amount > max && !decision.temporary) {
      decision.refusedBy = index;
      decision.temporary = true;
    }
  }
  return decision;
}

function grantedOutput(lines: readonly LimitState[], demand: Demand): number {
  if (!demand.flexible || demand.outputPicoUsdPerToken === 0) return demand.outputTokens;
  const affords = (room: number) =>
    Math.floor(((room - demand.inputNanoUsd) * 1000) / demand.outputPicoUsdPerToken);
  let now = demand.outputTokens;
  let worthWaitingFor = Math.min(now, USEFUL_OUTPUT_TOKENS);
  for (const { unit, check, max, used, held } of lines) {
    if (unit !== 'usd' || check !== 'fit') continue;
    now = Math.min(now, affords(max - used - held));
    worthWaitingFor = Math.min(worthWaitingFor, affords(max - used));
  }
  return Math.max(1, now, worthWaitingFor);
}
