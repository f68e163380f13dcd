import { z } from 'zod';
import { ModelList } from '../../crds/model-list.ts';
import { modelName } from '../../crds/schema/fields.ts';
import { isPriced } from './aliases.ts';
import type { PricingOverride } from './bifrost-schema.ts';
import type { Context } from './context.ts';
import type { ImportedProvider, Providers } from './providers.ts';
import { Unusable } from './published.ts';

const PER_TOKEN = new Map([
  ['input_cost_per_token', 'input'],
  ['output_cost_per_token', 'output'],
  ['cache_read_input_token_cost', 'cacheRead'],
  ['cache_creation_input_token_cost', 'cacheWrite'],
]);

const patchSchema = z.record(z.string(), z.number().min(0).nullable());

/** Prices decide when a budget runs out, so the overrides that name one model are carried over. */
export function importPrices(context: Context, providers: Providers): void {
  const narrow = ({ scope_kind }: PricingOverride) => Number(scope_kind === 'provider');
  // A provider's own price comes last, and so wins.
  for (const override of context.file.governance.pricing_overrides.toSorted(
    (a, b) => narrow(a) - narrow(b),
  )) {
    context.published.attempt(override, () => {
      const { pattern, match_type = 'exact' } = override;
      if (match_type !== 'exact' || !modelName.safeParse(pattern).success)
        throw new Unusable("Weir prices models by their exact names. List each under its Provider's models.");
      const price = priceOf(context, override);
      for (const { spec } of pricedProviders(providers, override)) {
        spec.models ??= [];
        const same = (name: string | undefined) => name?.toLowerCase() === pattern.toLowerCase();
        const declared = spec.models.filter(({ name, upstream }) => same(name) || same(upstream));
        for (const model of declared) model.price = price;
        if (declared.length === 0) spec.models.push({ name: pattern, price });
      }
    });
  }
}

function pricedProviders(providers: Providers, override: PricingOverride): ImportedProvider[] {
  const { scope_kind = 'global', provider_id = '', pattern } = override;
  if (scope_kind === 'provider') {
    const provider = providers.get(provider_id);
    if (!provider) throw new Unusable(providers.whyMissing(provider_id));
    return [provider];
  }
  if (scope_kind !== 'global') throw new Unusable("A Provider's price is the same for every key.");
  // Listing a model on a Provider that lacks it would draw requests there.
  const known = [...providers.byId.values()].filter(
    (provider) =>
      isPriced(provider, pattern) ||
      provider.spec.models?.some(({ upstream }) => upstream === pattern) ||
      provider.keys.some(({ spec }) => new ModelList(spec.models).spellsOut(pattern)),
  );
  if (known.length === 0) throw new Unusable('No provider is known to have this model. Scope it to one.');
  return known;
}

function priceOf({ report }: Context, override: PricingOverride): Record<string, number> {
  let patch: z.output<typeof patchSchema>;
  try {
    patch = patchSchema.parse(JSON.parse(override.pricing_patch ?? '{}'));
  } catch {
    throw new Unusable('pricing_patch is not a JSON object of prices.');
  }
  const price: Record<string, number> = {};
  for (const [field, usd] of Object.entries(patch)) {
    const name = PER_TOKEN.get(field);
    if (usd === null) continue;
    if (name) price[name] = Number((usd * 1e6).toPrecision(12));
    else report.lost(report.at(override, 'pricing_patch', field), "Set it in the Provider's models[].price.");
  }
  if (override.request_types.join() === 'embedding') price.output ??= 0;
  if (price.input === undefined || price.output === undefined)
    throw new Unusable('Weir needs both input_cost_per_token and output_cost_per_token.');
  return price;
}
