import { formatAmount } from '../../../crds/allowances.ts';
import type { Attempt } from '../attempt.ts';
import type { SizedDemand } from './size-hold.ts';

/** What a refused request needs its dollars for, and what would make it fit. */
export function adviceFor(demand: SizedDemand, { sent }: Attempt): (needed: number) => string {
  const { inputNanoUsd, input, flexible, leastOutputTokens } = demand;
  return (needed) => {
    const output = needed - inputNanoUsd;
    const parts = ` It needs ${formatAmount('usd', inputNanoUsd)} for its input and ${formatAmount('usd', output)} for its output.`;
    if (sent?.hostedTools?.loop && inputNanoUsd > output)
      return `${parts} The provider's own tools can fill the context window: leave them out, use a cheaper model, or raise the Budget.`;
    if (input.isUnseen && inputNanoUsd > output)
      return `${parts} A document, link or stored context of unknown size is held as a full context window: send its text, or raise the Budget.`;
    const capHelps = output > 0 && !flexible && (output >= inputNanoUsd || leastOutputTokens === undefined);
    return `${parts} ${capHelps ? 'A lower max_tokens or a shorter prompt' : 'A shorter prompt or a cheaper model'} may fit.`;
  };
}
