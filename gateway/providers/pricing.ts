import type { Belief } from '../../crds/catalog/catalog.ts';
import { type CatalogPrice, isPaid } from '../../crds/catalog/schema.ts';
import type { DeclaredModel } from '../../crds/schema/provider.ts';
import type { ProviderKeyEntry } from '../../crds/snapshot.ts';
import type { Vendor } from '../../crds/vendors.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import type { PriceVariant, Tiers } from '../protocols/usage.ts';
import { type Price, picoEach, type Rates, ratesOf } from './price.ts';
import { replacedSteps, type Steps, scaledLike, stepsOf } from './price-steps.ts';

/** Names for the standard rate, or for capacity that was bought beforehand and overflows into it. */
const PLAIN_TIERS = new Set([
  ...['auto', 'default', 'standard', 'standard_only', 'on_demand', 'global', 'not_available'],
  ...['unspecified', 'traffic_type_unspecified', 'scale', 'reserved', 'provisioned_throughput'],
]);
/** Never dearer than the standard rate, which is charged where the discount is not known. */
const DISCOUNT_TIERS = new Set(['flex', 'batch', 'offpeak']);
const SYNONYMS = new Map([
  ['fast', 'priority'],
  ['priority', 'fast'],
]);
/** For a tier that has no price, where no hard limit could refuse it: the usual cost of going first. */
const LEAST_GUESS = 2;

export interface PriceQuery {
  nowMs: number;
  /** Its region may have a premium. */
  key?: ProviderKeyEntry;
  tiers?: Tiers;
  variant?: PriceVariant;
}

export interface PricingInput {
  vendor: Vendor;
  belief: Belief;
  /** What a resource says: the model's own price, or the Provider's default where there is no other. */
  declared: DeclaredModel['price'];
  imageToolPrice(model: string, nowMs: number): Price | undefined;
}

type Change = (steps: Steps) => Steps;

const times =
  (factor: number): Change =>
  (steps) =>
    steps.map((step) => scaledAll(step, factor));

const scaledAll = (step: Steps[number], factor: number) =>
  Object.fromEntries(
    Object.entries(step).map(([name, rate]) => [name, name === 'tokens' ? rate : rate * factor]),
  );

/** What one model costs, by all that a vendor's bill depends on. */
export class Pricing {
  readonly declared: PricingInput['declared'];
  readonly #input: PricingInput;
  readonly #listed: CatalogPrice | undefined;
  readonly #prices = new BoundedMap<string, Price>(64);

  constructor(input: PricingInput) {
    this.#input = input;
    this.declared = input.declared;
    this.#listed = input.declared ? undefined : input.belief.price;
  }

  get exists(): boolean {
    return (this.declared ?? this.#listed) !== undefined;
  }

  at(query: PriceQuery): Price | undefined {
    if (!this.exists) return undefined;
    const { key, tiers, variant, nowMs } = query;
    const factor = this.#timeFactor(nowMs);
    const plainId = `${factor} ${key?.name}`;
    const id = tiers || variant ? `${plainId} ${JSON.stringify([tiers, variant])}` : plainId;
    return this.#prices.get(id) ?? this.#prices.obtain(id, () => this.#work(query, factor));
  }

  /** The first of these that would multiply the price by an unknown amount. */
  unpricedTier(tiers: Tiers | undefined): string | undefined {
    if (!tiers || !isPaid(this.#input.declared ?? this.#listed)) return undefined;
    return Object.values(tiers).find((name) => !this.#changeFor(name));
  }

  #work({ key, tiers, variant, nowMs }: PriceQuery, factor: number): Price {
    const { declared, vendor } = this.#input;
    let steps = stepsOf(declared ?? { ...this.#listed, ...this.#variantRates(variant) });
    const named: string[] = Object.values(tiers ?? {});
    const changes = [
      this.#regionChange(key, named),
      variant?.batch
        ? (this.#statedChange('batch', declared?.batchShare) ?? times(vendor.batchShare ?? 1))
        : undefined,
      ...named.map((name) => this.#changeFor(name) ?? times(this.#dearestFactor())),
    ];
    for (const change of changes) steps = change?.(steps) ?? steps;
    const fees = this.#fees(variant?.imageModel, nowMs);
    const rates = steps.map(({ tokens, ...step }) => ({
      ...ratesOf(step, factor),
      fees,
      aboveInputTokens: tokens,
    }));
    return rates as unknown as Price;
  }

  #variantRates(variant: PriceVariant | undefined) {
    const fits = (list: string[] | undefined, given = 'default') => list?.includes(given) ?? true;
    return this.#listed?.variants?.find(
      ({ size, quality }) => fits(size, variant?.size) && fits(quality, variant?.quality),
    );
  }

  /** A declared price is already what its owner pays in that region. */
  #regionChange(key: ProviderKeyEntry | undefined, named: string[]): Change | undefined {
    if (!this.#listed || !key) return undefined;
    const regional = key.aws && this.#listed.regions?.[key.aws.region];
    if (regional) return (steps) => replacedSteps(steps, regional);
    // OpenAI's data residency is an address such as eu.api.openai.com.
    const place = key.gcp
      ? key.gcp.location !== 'global' && 'regional'
      : /^https:\/\/(\w+)\.api\./.exec(key.baseUrl)?.[1];
    const factor = place && !named.includes(place) && ownValue(this.#input.belief.multipliers, place);
    return factor ? times(factor) : undefined;
  }

  #changeFor(name: string): Change | undefined {
    const { declared, vendor } = this.#input;
    const names = [name, SYNONYMS.get(name) ?? name];
    const own = names
      .map((each) => ownValue(declared?.multipliers, each))
      .find((factor) => factor !== undefined);
    if (own !== undefined) return times(own);
    if (PLAIN_TIERS.has(name) || vendor.plainTiers === 'all' || vendor.plainTiers?.includes(name))
      return times(1);
    return (
      names.map((each) => this.#statedChange(each)).find(Boolean) ??
      (DISCOUNT_TIERS.has(name) ? times(1) : undefined)
    );
  }

  /** A price from elsewhere than the tier's own row changes in the same proportion. */
  #statedChange(name: string, declaredFactor?: number): Change | undefined {
    const { belief } = this.#input;
    const factor = declaredFactor ?? ownValue(belief.multipliers, name);
    if (factor !== undefined) return times(factor);
    const price = belief.prices.find(({ tiers }) => ownValue(tiers, name));
    const tier = ownValue(price?.tiers, name);
    if (!price || !tier) return undefined;
    return (steps) =>
      price === this.#listed && steps[0]?.input === price.input
        ? replacedSteps(steps, tier)
        : steps.map((step) => scaledLike(step, price, tier));
  }

  #dearestFactor(): number {
    const { prices, multipliers = {} } = this.#input.belief;
    const ofTiers = prices.flatMap(({ output, tiers = {} }) =>
      Object.values(tiers).map((tier) => (tier.output ?? 0) / (output || 1)),
    );
    return Math.max(LEAST_GUESS, ...ofTiers, ...Object.values(multipliers));
  }

  #timeFactor(nowMs: number): number {
    const { peak, change } = this.#listed ?? {};
    if (!peak && !change) return 1;
    const now = new Date(nowMs).toISOString();
    const time = now.slice(11, 16);
    const inPeak = peak?.hours.some((hours) => {
      const [from = '', to = ''] = hours.split('-');
      return from < to ? from <= time && time < to : from <= time || time < to;
    });
    return (peak && !inPeak ? peak.otherwise : 1) * (change && change.from <= now ? change.factor : 1);
  }

  #fees(imageModel: string | undefined, nowMs: number): Rates['fees'] {
    const { belief, declared, imageToolPrice } = this.#input;
    const { webSearch, groundedRequest, fileSearch, codeSession } = belief.fees ?? {};
    const [image] = (imageModel && imageToolPrice(imageModel, nowMs)) || [];
    return {
      webSearch: picoEach(declared?.webSearch ?? webSearch),
      groundedRequest: declared?.webSearch === undefined ? picoEach(groundedRequest) : undefined,
      fileSearch: picoEach(fileSearch),
      codeSession: picoEach(codeSession),
      imageToolText: image?.input,
      imageToolInput: image?.inputImage,
      imageToolOutput: image?.outputImage,
    };
  }
}

/** Tiers are named by clients, who could name "constructor". */
const ownValue = <T>(table: Record<string, T> | undefined, name: string): T | undefined =>
  table && Object.hasOwn(table, name) ? table[name] : undefined;
