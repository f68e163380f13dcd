import { calcPrice, findProvider, type ModelPrice } from '@pydantic/genai-prices';
import { type ProviderType, vendorOf } from '../../crds/vendors.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import { type Price, picoPerToken, type Rates } from './price.ts';

/** Prices change by date and by time of day, always on a whole minute. */
const PRICE_LIFETIME_MS = 60_000;

const catalogs = new Map<string, Catalog>();

/** The vendor's catalog for a provider. A compatible server is recognised by its address. */
export function catalogFor(type: ProviderType, baseUrl: string): Catalog | undefined {
  const providerId = vendorOf(type).catalog;
  if (!providerId && type !== 'openai-compatible') return undefined;
  return catalogOf(findProvider(providerId ? { providerId } : { providerApiUrl: baseUrl }));
}

/** Hugging Face passes on the prices of each backend. */
export function backendCatalog(backend: string): Catalog | undefined {
  const providerId = `huggingface_${backend}`;
  const known = catalogs.get(providerId);
  const vendor = known ? undefined : findProvider({ providerId });
  return known ?? catalogOf(vendor?.id === providerId ? vendor : undefined);
}

function catalogOf(vendor: ReturnType<typeof findProvider>): Catalog | undefined {
  if (!vendor) return undefined;
  if (!catalogs.has(vendor.id)) {
    const models = vendor.models.filter((model) => !model.deprecated).map((model) => model.id);
    catalogs.set(vendor.id, new Catalog(vendor.id, models));
  }
  return catalogs.get(vendor.id);
}

export class Catalog {
  readonly #vendor: string;
  readonly #ids: readonly string[];
  readonly #prices = new BoundedMap<string, { minute: number; price: Price | undefined }>(2000);

  constructor(vendor: string, ids: readonly string[]) {
    this.#vendor = vendor;
    this.#ids = ids;
  }

  /** Some of the catalog's ids stand for a family, such as "ft:gpt-4o", and are not names to ask for. */
  get models(): string[] {
    return this.#ids.filter((id) => !/^ft:|-$/.test(id) && this.price(id, undefined, Date.now()));
  }

  price(model: string, serviceTier: string | undefined, nowMs: number, batch = false): Price | undefined {
    const minute = Math.floor(nowMs / PRICE_LIFETIME_MS);
    const key = batch ? `\n${model}` : serviceTier === undefined ? model : `${model}\n${serviceTier}`;
    let cached = this.#prices.get(key);
    if (cached?.minute !== minute) {
      const priceContext: Record<string, string> | undefined = batch
        ? { processing: 'batch' }
        : serviceTier
          ? { service_tier: serviceTier }
          : undefined;
      const found = calcPrice({}, model, {
        providerId: this.#vendor,
        timestamp: new Date(nowMs),
        priceContext,
      });
      cached = { minute, price: found ? toPrice(found.model_price) : undefined };
      this.#prices.set(key, cached);
    }
    return cached.price;
  }
}

function toPrice(prices: ModelPrice): Price | undefined {
  const starts = Object.values(prices).flatMap((price) =>
    typeof price === 'object' ? price.tiers.map((tier) => tier.start) : [],
  );
  const tiers = [...new Set(starts)].sort((a, b) => a - b);
  return [
    ratesAt(prices, 0),
    ...tiers.map((start) => ({ ...ratesAt(prices, start + 1), aboveInputTokens: start })),
  ];
}

function ratesAt(prices: ModelPrice, inputTokens: number): Rates {
  const rate = (key: string) => {
    const price = prices[key];
    if (typeof price !== 'object') return price === undefined ? undefined : picoPerToken(price);
    return picoPerToken(price.tiers.findLast((tier) => inputTokens > tier.start)?.price ?? price.base);
  };
  const input = rate('input_mtok') ?? 0;
  const output = rate('output_mtok') ?? 0;
  const perHour = rate('input_audio_hours') ?? rate('audio_hours');
  return {
    // No prices at all means a free model.
    byToken: Object.keys(prices).length === 0 || 'input_mtok' in prices || 'output_mtok' in prices,
    characters: rate('input_mchars'),
    seconds: perHour && (perHour * 1e6) / 3600,
    inputImage: rate('input_image_mtok') ?? input,
    input,
    cacheRead: rate('cache_read_mtok') ?? input,
    cacheWrite: rate('cache_write_mtok') ?? input,
    hourCacheWrite: rate('cache_write_1h_mtok') ?? rate('cache_write_mtok') ?? input,
    inputAudio: rate('input_audio_mtok') ?? input,
    output,
    outputAudio: rate('output_audio_mtok') ?? output,
    outputImage: rate('output_image_mtok') ?? output,
    // Per thousand requests, where the others are per million tokens.
    request: (rate('requests_kcount') ?? 0) * 1000,
  };
}
