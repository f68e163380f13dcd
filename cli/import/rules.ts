import { compileCondition, UNSET_VARIABLE } from '../../crds/condition.ts';
import { modelName } from '../../crds/schema/fields.ts';
import type { FieldPath } from '../../crds/schema/parse-fields.ts';
import { unlessEmpty } from '../../gateway/base/json-text.ts';
import { KEY_HEADERS } from '../../gateway/request/identify/identify.ts';
import type { BifrostRule } from './bifrost-schema.ts';
import type { Context, Spec } from './context.ts';
import { Names } from './names.ts';
import type { Owner, Owners } from './owners.ts';
import { findKey } from './provider-keys.ts';
import type { Providers } from './providers.ts';
import { Unusable } from './published.ts';
import { type Renames, renameInCondition, tokensOf } from './rename-in-condition.ts';

type TargetRef = { provider?: string; model?: string; key_id?: string };

const MAX_CONDITION_LENGTH = 4096;
const HIDDEN_HEADERS = [...KEY_HEADERS, 'cookie', 'proxy-authorization'];

export function importRules(context: Context, owners: Owners, providers: Providers): void {
  const { report, published } = context;
  const renames = renamesOf(owners, providers);
  const usable = [...context.byId(context.file.governance.routing_rules).values()].flatMap((source) => {
    const spec = published.attempt(source, () => ruleSpec(context, source, owners, providers, renames));
    return spec ? [{ source, spec }] : [];
  });

  // Weir breaks a tie by name, so ties are numbered on in the file's order.
  const lastInScope = new Map<string, number>();
  for (const { source, spec } of usable.toSorted((a, b) => a.source.priority - b.source.priority)) {
    const scope = JSON.stringify(spec.scope ?? {});
    spec.priority = Math.max(source.priority, (lastInScope.get(scope) ?? Number.NEGATIVE_INFINITY) + 1);
    lastInScope.set(scope, spec.priority);
    if (spec.priority !== source.priority)
      report.changed(report.at(source, 'priority'), `Now ${spec.priority}, to keep the file's order.`);
  }
  for (const [{ source, spec }, name] of new Names('rule').assign(usable, ({ source }) =>
    context.label(source.id),
  )) {
    if (name !== source.id) report.changed(report.at(source, 'id'), `Renamed to "${name}".`);
    context.add('RoutingRule', name, spec, source, [source.name, source.description]);
  }
}

function renamesOf(owners: Owners, providers: Providers): Renames {
  const absent = ['', ''] as const;
  const renames = new Map<string, (readonly [string, string])[]>();
  const kinds: Record<string, ReadonlyMap<string, Owner<{ name?: string } | undefined>>> = {
    virtual_key: owners.virtualKeys,
    team: owners.teams,
    customer: owners.customers,
  };
  for (const [kind, named] of Object.entries(kinds)) {
    const all = [...named];
    renames.set(`${kind}_id`, [absent, ...all.map(([id, { name }]) => [id, name] as const)]);
    renames.set(`${kind}_name`, [
      absent,
      ...all.map(([, { name, source }]) => [source?.name ?? '', name] as const),
    ]);
  }
  return renames.set('provider', [
    absent,
    ...[...providers.byId].map(([id, { name }]) => [id, name] as const),
  ]);
}

function ruleSpec(
  context: Context,
  rule: BifrostRule,
  owners: Owners,
  providers: Providers,
  renames: Renames,
): Spec<'RoutingRule'> {
  const { report } = context;
  const scope = owners.selector(rule.scope, rule.scope_id);
  if (!scope) throw new Unusable('Its scope is no virtual key, team or customer of this file.');
  const { when, matches } = conditionOf(context, rule, renames);
  const resolve = (wanted: TargetRef, path: FieldPath) => {
    const result = destinationOf(providers, wanted);
    return typeof result === 'string' ? (report.lost(path, result) ?? []) : [result];
  };

  const given =
    rule.targets.length > 0 ? rule.targets : [{ provider: rule.provider, model: rule.model, weight: 1 }];
  const targets = given.flatMap((target, index) =>
    resolve(target, report.at(rule, 'targets', index)).map((to) => ({ ...to, weight: target.weight ?? 1 })),
  );
  if (!targets.some(({ weight }) => weight > 0))
    throw new Unusable('No target with a weight has a provider and key that were carried over.');
  const fallbacks = rule.fallbacks.flatMap((fallback, index) => {
    const [provider, ...model] = typeof fallback === 'string' ? fallback.split('/') : [];
    const wanted =
      typeof fallback === 'string' ? { provider, model: model.join('/') || undefined } : fallback;
    return resolve({ ...wanted, provider: wanted.provider ?? '' }, report.at(rule, 'fallbacks', index));
  });
  return {
    scope: unlessEmpty(scope),
    priority: rule.priority,
    enabled: rule.enabled === false || !matches ? false : undefined,
    chain: rule.chain_rule || undefined,
    when,
    targets,
    fallbacks: unlessEmpty(fallbacks),
  };
}

/** A text says why there is none. */
function destinationOf(providers: Providers, { provider: id, model, key_id: keyId }: TargetRef) {
  if (model !== undefined && !modelName.safeParse(model).success)
    return 'Weir takes only model names in ASCII, without spaces.';
  if (id === undefined) return keyId === undefined ? { model } : 'A pinned key needs its provider.';
  const provider = providers.get(id);
  if (!provider) return providers.whyMissing(id);
  const key = keyId === undefined ? undefined : findKey(provider, keyId);
  if (keyId !== undefined && !key) return 'The key that it pins was not carried over.';
  return { provider: provider.name, model, key: key?.name };
}

function conditionOf({ report }: Context, rule: BifrostRule, renames: Renames) {
  // Weir's parser wants a line break after a comment.
  const source = rule.cel_expression?.trim().replace(/\/\/.*$/, '$&\n');
  if (!source) return { matches: true };
  const path = report.at(rule, 'cel_expression');
  const words = tokensOf(source).map(({ text }) => text);
  const hidden = (word: string) => HIDDEN_HEADERS.includes(word.replace(/["']/g, '').toLowerCase());
  if (words.includes('headers') && words.some(hidden))
    throw new Unusable("Weir's rules never see credentials. Test virtual_key_id instead.");

  let when: string;
  try {
    const { reads } = compileCondition(source);
    if (reads.has(UNSET_VARIABLE))
      report.changed(path, `Weir does not classify requests, so a test of ${UNSET_VARIABLE} never matches.`);
    when = renameInCondition(source, renames);
    compileCondition(when);
  } catch (error) {
    throw new Unusable(`Weir cannot run its cel_expression: ${(error as Error).message}`);
  }
  if (when.length > MAX_CONDITION_LENGTH)
    throw new Unusable(`With the new names, its cel_expression is over ${MAX_CONDITION_LENGTH} characters.`);
  if (report.holdsSecret(when))
    throw new Unusable('Its cel_expression holds a credential, and would be published in a ConfigMap.');
  const known = renames.get('provider')?.map(([id]) => id) ?? [];
  const tested = [...words.join(' ').matchAll(/\bprovider == ["']([^"']*)["']/g)];
  if (tested.some(([, id = '']) => !known.includes(id)))
    report.changed(
      path,
      'It tests for a provider that Weir will not have. Such a prefix stays part of model.',
    );
  if (when !== source) report.changed(path, 'Rewritten for the new names.');

  // Bifrost's "request" is a number, so it could not compile what Weir would run.
  const matches = !words.some(
    (word, index) => word === 'request' && words[index + 1] === '.' && words[index - 1] !== '.',
  );
  if (!matches)
    report.changed(path, 'Bifrost cannot read fields of "request", so the rule is imported as disabled.');
  return { when, matches };
}
