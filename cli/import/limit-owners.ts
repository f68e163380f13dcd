import type { BifrostBudget, LimitOwner, RateLimit } from './bifrost-schema.ts';
import type { Context, Spec } from './context.ts';
import type { Owners } from './owners.ts';
import type { Providers } from './providers.ts';

export type Limit = BifrostBudget | RateLimit;

/** Something that Bifrost hangs limits on, as the requests that a Budget would choose. */
export interface Holder {
  source: LimitOwner;
  /** Undefined if no imported request can reach it. */
  target: Spec<'Budget'>['target'] | undefined;
  aligned: boolean;
  /** The field and the id by which a budget names it. */
  link?: [field: (typeof LINKS)[number], id: string | undefined];
}

const LINKS = ['virtual_key_id', 'provider_config_id', 'model_config_id', 'team_id', 'customer_id'] as const;

const inlineOf = ({ budget, budgets, rate_limit }: LimitOwner): Limit[] =>
  [budget, ...budgets, rate_limit].filter((limit) => limit !== undefined);

/** Bifrost lifts the flag from a limit that is written inside its owner. */
const isAligned = (owner: LimitOwner | undefined): boolean =>
  owner !== undefined && [owner, ...inlineOf(owner)].some(({ calendar_aligned }) => calendar_aligned);

/** Every budget and rate limit in the file, with what it limits. */
export function holdersByLimit(
  context: Context,
  owners: Owners,
  providers: Providers,
): Map<Limit, Set<Holder>> {
  const { report } = context;
  const { budgets, rate_limits: rateLimits } = context.file.governance;
  const holders = holdersOf(context, owners, providers);
  const byLimit = new Map<Limit, Set<Holder>>([...budgets, ...rateLimits].map((limit) => [limit, new Set()]));
  const [budgetById, rateLimitById] = [context.byId(budgets), context.byId(rateLimits)];

  for (const holder of holders) {
    const { source } = holder;
    const inline = inlineOf(source);
    for (const limit of inline) byLimit.set(limit, new Set([holder]));
    const refer = (index: Map<string | undefined, Limit>, id: string | undefined, field: string) => {
      const limit = index.get(id);
      if (limit) byLimit.get(limit)?.add(holder);
      else if (id !== undefined && !inline.some((own) => own.id === id))
        report.fault(report.at(source, field), 'The file has no limit with this id. Add it, or remove this.');
    };
    refer(budgetById, source.budget_id, 'budget_id');
    for (const id of source.budget_ids) refer(budgetById, id, 'budget_ids');
    refer(rateLimitById, source.rate_limit_id, 'rate_limit_id');
  }

  const linked = Map.groupBy(holders, ({ link }) => link?.join(' '));
  for (const budget of budgets) {
    for (const field of LINKS.filter((link) => budget[link] !== undefined)) {
      const found = linked.get(`${field} ${budget[field]}`) ?? [];
      for (const holder of found) byLimit.get(budget)?.add(holder);
      // Bifrost numbers these itself, so the entry is probably in the file, and would lose its limit.
      if (field === 'provider_config_id' && found.length === 0)
        report.fault(
          report.at(budget, field),
          'No entry of provider_configs has this id. Give it to the right one.',
        );
    }
  }
  return byLimit;
}

function holdersOf(context: Context, owners: Owners, providers: Providers): Holder[] {
  const { governance } = context.file;
  const holders: Holder[] = [];
  const add = (source: LimitOwner, target: Holder['target'], link?: Holder['link'], inherited = false) =>
    holders.push({ source, target, link, aligned: inherited || isAligned(source) });
  const at = (id: string | undefined, target: Holder['target']) => {
    if (id === undefined || !target) return target;
    const provider = providers.get(id)?.name;
    return provider === undefined ? undefined : { ...target, provider };
  };

  for (const source of governance.customers)
    add(source, owners.selector('customer', source.id), ['customer_id', source.id]);
  for (const source of governance.teams)
    add(source, owners.selector('team', source.id), ['team_id', source.id]);
  for (const { name, source } of owners.virtualKeys.values()) {
    const aligned = [source, ...source.provider_configs].some(isAligned);
    add(source, { virtualKey: name }, ['virtual_key_id', source.id], aligned);
    for (const config of source.provider_configs)
      add(config, at(config.provider, { virtualKey: name }), ['provider_config_id', config.id], aligned);
  }
  for (const source of governance.providers) add(source, at(source.name, {}));
  for (const source of context.byId(governance.model_configs).values()) {
    const { scope, scope_id: scopeId = '', model_name: model } = source;
    const keys = owners.selector(scope, scopeId);
    const models =
      model === '*' ? undefined : context.blockList([model], context.report.at(source, 'model_name'));
    const key = scope === 'virtual_key' ? owners.virtualKeys.get(scopeId)?.source : undefined;
    add(
      source,
      at(source.provider, keys && { ...keys, models }),
      ['model_config_id', source.id],
      isAligned(key),
    );
  }
  return holders;
}
