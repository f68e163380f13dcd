import { bundledCatalog } from '../../../crds/catalog/bundled.ts';
import type { CatalogRates } from '../../../crds/catalog/schema.ts';
import type { DeclaredModel } from '../../../crds/schema/provider.ts';
import { catalogTypeOf } from '../../../crds/vendors.ts';
import type { Config, Grant, VirtualKey } from '../../config/config.ts';
import { ratesOf } from '../../providers/price.ts';
import type { Model, Provider } from '../../providers/provider.ts';
import { permits } from '../route/target.ts';

/** Weir has no route for these. One source's row for all of them has no kind, and this as its name. */
const UNSERVED_KIND = 'moderation';

const catalogHasFree = new WeakMap<Provider, boolean>();

/** Whether a call by this key might be held for nothing, and so fit a hard limit with nothing left. In doubt, yes. */
export function mayCallForFree(config: Config, key: VirtualKey): boolean {
  return key.entry.grants.some(({ name, models }) => {
    const grant = key.grants.get(name);
    if (!grant) return false;
    const { provider } = grant;
    if (grant.models.names.length === models.length) return permitsFree(grant, models);
    return (
      provider.biller.listStates === 'prices' ||
      isFreeAsDeclared(provider.entry.defaultPrice) ||
      hasFreeRows(config, provider) ||
      permitsFree(
        grant,
        provider.entry.models.map((model) => model.name),
      )
    );
  });
}

const permitsFree = (grant: Grant, names: readonly string[]) =>
  names.some((name) => {
    const model = grant.provider.model(name);
    return permits(grant, model) && isFreeModel(grant.provider, model);
  });

function isFreeModel({ biller, entry }: Provider, { pricing, belief }: Model): boolean {
  // The provider's own list may yet give it a price.
  if (biller.listStates === 'prices' && pricing.declared === entry.defaultPrice && !belief.price) return true;
  return pricing.declared ? isFreeAsDeclared(pricing.declared) : isFree(belief.price);
}

function isFree(price: CatalogRates | undefined): boolean {
  if (!price) return false;
  const { byToken, input, request, images, seconds, characters } = ratesOf(price);
  return request === 0 && ((byToken && input === 0) || [images, seconds, characters].includes(0));
}

const isFreeAsDeclared = (price: DeclaredModel['price']) =>
  isFree(price) || price?.batchShare === 0 || Object.values(price?.multipliers ?? {}).includes(0);

function hasFreeRows({ snapshot }: Config, provider: Provider): boolean {
  let found = catalogHasFree.get(provider);
  if (found === undefined) {
    const type = catalogTypeOf(provider.entry.type, provider.entry.keys[0]?.baseUrl ?? '');
    const rows = [...bundledCatalog().models, ...(snapshot.config.catalog ?? [])];
    const vendors = new Set([type, ...rows.flatMap(({ vendor, maker }) => (vendor === type && maker) || [])]);
    found = rows.some(
      ({ vendor, kind, name, price }) =>
        vendors.has(vendor) && (kind ?? name) !== UNSERVED_KIND && isFree(price),
    );
    catalogHasFree.set(provider, found);
  }
  return found;
}
