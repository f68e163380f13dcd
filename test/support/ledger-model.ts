import { HOLD_LIFETIME_MS } from './ledger.ts';
import { sum } from './wait.ts';

/** The ledger's rules, stated without batches or running totals. For outputs under 4,096 tokens. */
export class LedgerModel {
  #now;
  #windows = new Map();
  #holds = new Set();

  constructor(now) {
    this.#now = now;
  }

  stateOf(counter) {
    const window = this.#windows.get(counter);
    const live = [...this.#holds].filter(({ expiresMs }) => expiresMs > this.#now());
    const held = sum(live.map(({ amounts }) => amounts.get(counter) ?? 0));
    return { ...(window?.endsMs > this.#now() ? window : { used: 0, endsMs: 0 }), held };
  }

  reserve(counters, demand) {
    const costOf = (tokens) =>
      demand.inputNanoUsd + Math.ceil((tokens * demand.outputPicoUsdPerToken) / 1000);
    const amountOf = ({ limit }, tokens) =>
      ({ usd: costOf(tokens), tokens: demand.inputTokens })[limit.unit] ?? 1;
    const metered = ({ limit }) => limit.unit === 'usd' || limit.unit === 'tokens';
    const passes = (counter, tokens, withHolds) => {
      const { used, held } = this.stateOf(counter);
      if (counter.budget.enforcement === 'observe') return true;
      if (counter.budget.enforcement === 'soft' && metered(counter)) return used < counter.limit.max;
      return used + (withHolds ? held : 0) + amountOf(counter, tokens) <= counter.limit.max;
    };
    const allPass = (tokens, withHolds) => counters.every((counter) => passes(counter, tokens, withHolds));

    let outputTokens = demand.outputTokens;
    while (demand.flexible && outputTokens > 1 && !allPass(outputTokens, false)) outputTokens--;
    if (!allPass(outputTokens, false)) return { verdict: 'refused' };
    if (!allPass(outputTokens, true)) return { verdict: 'wait' };

    const holding = counters.filter(
      (counter) =>
        counter.limit.unit === 'concurrent' || (metered(counter) && counter.budget.enforcement === 'hard'),
    );
    const hold = {
      expiresMs: this.#now() + HOLD_LIFETIME_MS,
      amounts: new Map(holding.map((counter) => [counter, amountOf(counter, outputTokens)])),
    };
    this.#holds.add(hold);
    const admittedIn = counters.map((counter) =>
      this.#add(counter, counter.limit.unit === 'requests' ? 1 : 0),
    );
    const settle = ({ nanoUsd, tokens, counted }) => {
      this.#holds.delete(hold);
      for (const [index, counter] of counters.entries()) {
        const refund = !counted && this.stateOf(counter).endsMs === admittedIn[index] ? -1 : 0;
        const amount = { usd: nanoUsd, tokens, requests: refund }[counter.limit.unit];
        if (amount) this.#add(counter, amount);
      }
    };
    return { verdict: 'granted', outputTokens, settle };
  }

  renew() {
    for (const hold of this.#holds) hold.expiresMs = this.#now() + HOLD_LIFETIME_MS;
  }

  #add(counter, amount) {
    if (!counter.limit.window) return 0;
    const { used, endsMs } = this.stateOf(counter);
    this.#windows.set(counter, {
      used: used + amount,
      endsMs: endsMs || this.#now() + counter.limit.window.lengthMs,
    });
    return this.#windows.get(counter).endsMs;
  }
}
