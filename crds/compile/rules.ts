import { ConditionCache, ConditionError, UNSET_VARIABLE } from '../condition.ts';
import type { RuleEntry } from '../snapshot.ts';
import { NEEDS } from '../snapshot-needs.ts';
import type { Candidate, Context } from './context.ts';
import type { Providers } from './providers.ts';
import type { VirtualKeys } from './virtual-keys.ts';

type Rule = Candidate<'RoutingRule'>;

export function compileRules(context: Context, providers: Providers, keys: VirtualKeys): RuleEntry[] {
  const conditions = context.input.conditions ?? new ConditionCache();
  conditions.startSnapshot();
  // Within a scope the platform's rules run before a tenant's, whatever their priorities.
  const runOrder = (a: Rule, b: Rule) =>
    Number(Boolean(a.tenant)) - Number(Boolean(b.tenant)) ||
    (a.spec?.priority ?? 0) - (b.spec?.priority ?? 0);

  return context
    .candidates('RoutingRule')
    .sort(runOrder)
    .flatMap((rule) => {
      const { spec, namespace, name } = rule;
      if (!spec) return [];
      const when = spec.when?.trim() ? spec.when : undefined;
      if (when) checkCondition(rule, when, conditions);
      const selector = keys.selector(rule, spec.scope ?? {}, ['spec', 'scope']);
      const { models, chain, targets, fallbacks = [] } = spec;
      for (const [field, destinations] of Object.entries({ targets, fallbacks })) {
        for (const [index, { provider, key }] of destinations.entries()) {
          const path = ['spec', field, index];
          if (!provider || !providers.resolve(rule, provider, [...path, 'provider'], 'models')) continue;
          if (key) providers.resolveKey(rule, provider, key, [...path, 'key']);
        }
      }
      // A target that does not resolve would fail every matching request, so such a rule is skipped.
      const targetsResolve = !rule.verdict.unresolved.some(({ path }) => path[1] === 'targets');
      if (!rule.valid || !spec.enabled || !targetsResolve) return [];
      return [
        {
          namespace,
          name,
          keys: selector,
          models,
          when: models ? namedAnd(models, when) : when,
          chain,
          targets,
          fallbacks,
          // A gateway that does not know the variable could not load the rule.
          needs: when && conditions.compile(when).reads.has('user') ? [NEEDS.perUser] : undefined,
        },
      ];
    });
}

/** A name may begin as a Provider's does, which routing takes for that Provider. */
function namedAnd(models: string[], when: string | undefined): string {
  const names = JSON.stringify(models);
  const named = `(model in ${names} || provider + "/" + model in ${names})`;
  // On lines of its own, since it may end in a comment.
  return when ? `${named} && (\n${when}\n)` : named;
}

function checkCondition(rule: Rule, source: string, conditions: ConditionCache): void {
  const path = ['spec', 'when'];
  try {
    if (conditions.compile(source).reads.has(UNSET_VARIABLE)) {
      const message = `Weir does not classify requests, so a test of ${UNSET_VARIABLE} never matches.`;
      rule.verdict.notes.push({ path, message });
    }
  } catch (error) {
    // Anything else is the parser giving up, as on very deep nesting. It must not stop the other resources.
    const message =
      error instanceof ConditionError ? error.message : `Simplify it: ${(error as Error).message}.`;
    rule.reject('InvalidExpression', path, message);
  }
}
