import type { IncomingHttpHeaders } from 'node:http';
import type { Rule, VirtualKey } from '../../config/config.ts';
import type { Ledger } from '../../ledger/ledger.ts';
import { requestVariables, USAGE_VARIABLES, usageVariables } from './rule-variables.ts';
import type { Wanted } from './target.ts';
import type { Draw } from './weighted-shuffle.ts';

const MAX_CHAIN_LENGTH = 10;
const USAGE_NAMES = Object.keys(USAGE_VARIABLES);

export interface RuleInput {
  key: VirtualKey;
  requestType: string;
  headers: IncomingHttpHeaders;
  query: URLSearchParams;
  draw: Draw;
  ledger: Pick<Ledger, 'read'>;
  /** Told of each rule that runs: true, false, or the error that made it not match. */
  trace?(rule: Rule, wanted: Wanted, result: boolean | string): void;
}

export interface RuleOutcome {
  matched: Rule[];
  /** The last match's targets, in drawn order, and its fallbacks. */
  targets: Wanted[];
  fallbacks: Wanted[];
}

export async function runRules(input: RuleInput, requested: Wanted): Promise<RuleOutcome> {
  const { key, draw } = input;
  const variables = requestVariables(key, input.requestType, input.headers, input.query);
  const outcome: RuleOutcome = { matched: [], targets: [requested], fallbacks: [] };

  async function firstMatch(wanted: Wanted): Promise<Rule | undefined> {
    variables.provider = wanted.provider ?? '';
    variables.model = wanted.model;
    let usageKnown = false;
    for (const rule of key.rules) {
      // A rule matches once in a chain, which ends cycles and lets the rules after it have their turn.
      if (outcome.matched.includes(rule)) continue;
      const { condition } = rule;
      if (!usageKnown && USAGE_NAMES.some((name) => condition?.reads.has(name))) {
        Object.assign(variables, await readUsage(input, wanted));
        usageKnown = true;
      }
      const result = condition?.evaluate(variables) ?? true;
      input.trace?.(rule, wanted, result);
      if (result === true) return rule;
    }
    return undefined;
  }

  for (let wanted = requested; outcome.matched.length < MAX_CHAIN_LENGTH; ) {
    const rule = await firstMatch(wanted);
    if (!rule) break;
    const before = wanted;
    const drawn = draw.order(
      rule.targets,
      ({ weight }) => weight,
      ({ provider, model, key }) => `${provider}/${model}/${key}`,
    );
    outcome.matched.push(rule);
    outcome.targets = drawn.map((target) => overlay(before, target));
    const after = outcome.targets[0] as Wanted;
    outcome.fallbacks = rule.fallbacks.map((fallback) => overlay(before, fallback));
    if (!rule.chain || (after.provider === before.provider && after.model === before.model)) break;
    wanted = after;
  }
  return outcome;
}

function overlay(base: Wanted, { provider, model, key }: Partial<Wanted>): Wanted {
  return { provider: provider ?? base.provider, model: model ?? base.model, key };
}

async function readUsage({ key, ledger }: RuleInput, { provider, model }: Wanted) {
  const names = (provider && key.grants.get(provider)?.provider.model(model)) || {
    name: model,
    upstream: model,
  };
  const counters = key.counters(provider, names);
  return usageVariables(counters, await ledger.read(counters));
}
