import type { Unit } from '../../crds/schema/budget.ts';
import type { Demand } from './ledger.ts';
import { amountOf, type Check, type Decision, FAIR_PARTS, leastOutputOf } from './store.ts';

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
  const { outputTokens: wanted, flexible } = demand;
  const least = leastOutputOf(demand);
  if (demand.outputPicoUsdPerToken === 0 || (!flexible && least === wanted)) return wanted;
  const affords = (room: number) =>
    Math.floor(((room - demand.inputNanoUsd) * 1000) / demand.outputPicoUsdPerToken);
  let [fair, most, alone] = [wanted, wanted, true];
  for (const { unit, check, max, used, held } of lines) {
    if (unit !== 'usd' || check !== 'fit') continue;
    fair = Math.min(
      fair,
      Math.floor(affords(max - used - held) / (held > 0 ? FAIR_PARTS.shared : FAIR_PARTS.alone)),
    );
    most = Math.min(most, affords(max - used));
    alone &&= held === 0;
  }
  if (flexible) return Math.max(1, Math.min(most, Math.max(fair, least)));
  // Less than halving a cap would free too little to be worth a cut answer.
  return (alone || wanted < 2 * least) && most === wanted ? wanted : Math.max(fair, least);
}
