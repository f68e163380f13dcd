import type { IncomingHttpHeaders } from 'node:http';
import type { Rule, VirtualKey } from '../../config/config.ts';
import type { Ledger } from '../../ledger/ledger.ts';
import { requestVariables, USAGE_VARIABLES, usageVariables } from './rule-variables.ts';
import type { TargetRef } from './target.ts';
import type { WeightedShuffle } from './weighted-shuffle.ts';

const MAX_CHAIN_LENGTH = 10;
const USAGE_NAMES = Object.keys(USAGE_VARIABLES);

export interface RuleInput {
  key: VirtualKey;
  user?: string;
  requestType: string;
  headers: IncomingHttpHeaders;
  query: URLSearchParams;
  shuffle: WeightedShuffle;
  ledger: Pick<Ledger, 'read'>;
  /** Told of each rule that runs: true, false, or the error that made it not match. */
  trace?(rule: Rule, wanted: TargetRef, result: boolean | string): void;
}

export interface RuleOutcome {
  matched: Rule[];
  /** The last match's targets, in drawn order, and its fallbacks. */
  targets: TargetRef[];
  fallbacks: TargetRef[];
}

export async function runRules(input: RuleInput, requested: TargetRef): Promise<RuleOutcome> {
  const { key, shuffle } = input;
  const variables = requestVariables(key, input.user, input.requestType, input.headers, input.query);
  const outcome: RuleOutcome = { matched: [], targets: [requested], fallbacks: [] };

  async function firstMatch(wanted: TargetRef): Promise<Rule | undefined> {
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
    const drawn = shuffle.order(
      rule.targets,
      ({ weight }) => weight,
      ({ provider, model, key }) => `${provider}/${model}/${key}`,
    );
    outcome.matched.push(rule);
    outcome.targets = drawn.map((target) => overlay(before, target));
    const after = outcome.targets[0] as TargetRef;
    outcome.fallbacks = rule.fallbacks.map((fallback) => overlay(before, fallback));
    if (!rule.chain || (after.provider === before.provider && after.model === before.model)) break;
    wanted = after;
  }
  return outcome;
}

function overlay(base: TargetRef, { provider, model, key }: Partial<TargetRef>): TargetRef {
  return { provider: provider ?? base.provider, model: model ?? base.model, key };
}

async function readUsage({ key, user, ledger }: RuleInput, { provider, model }: TargetRef) {
  const names = (provider && key.grants.get(provider)?.provider.model(model)) || {
    name: model,
    upstream: model,
  };
  const counters = key.counters(provider, names, user);
  return usageVariables(counters, await ledger.read(counters));
}
