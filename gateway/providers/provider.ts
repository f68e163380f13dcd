import { hash } from 'node:crypto';
import { ModelList } from '../../crds/model-list.ts';
import type { DeclaredModel } from '../../crds/schema/provider.ts';
import type { ProviderEntry, ProviderKeyEntry } from '../../crds/snapshot.ts';
import { type Vendor, vendorOf } from '../../crds/vendors.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import type { ModelFacts, ProviderFacts } from '../protocols/target-facts.ts';
import type { PriceVariant } from '../protocols/usage.ts';
import { backendCatalog, type Catalog, catalogFor } from './catalog.ts';
import { hubName, splitHubName } from './huggingface/backends.ts';
import { mediaPrice } from './media-prices.ts';
import { MOCK_MODEL } from './mock.ts';
import { maxOutputOf } from './output-caps.ts';
import { declaredPrice, type Price, scaledPrice } from './price.ts';

export interface Model extends ModelFacts {
  /** Its Provider lists it, so the name is not a client's invention. */
  declared: boolean;
  price(serviceTier: string | undefined, nowMs: number, variant?: PriceVariant): Price | undefined;
}

/** Whether a list covers a model under either of its names. */
export const listsModel = (list: ModelList, model: Pick<Model, 'name' | 'upstream'>): boolean =>
  list.has(model.name) || list.has(model.upstream);

export class ProviderKey {
  readonly name: string;
  readonly entry: ProviderKeyEntry;
  readonly weight: number;
  readonly origin: string;
  readonly basePath: string;
  readonly credential: string | undefined;
  /** Changes with the credential or the address, so that a repaired key starts with a clean record. */
  readonly identity: string;
  readonly models: ModelList;
  readonly #blocked: ModelList;

  constructor(entry: ProviderKeyEntry, credential: string | undefined) {
    const url = entry.baseUrl ? new URL(entry.baseUrl) : undefined;
    this.name = entry.name;
    this.entry = entry;
    this.weight = entry.weight;
    this.origin = url?.origin ?? '';
    this.basePath = url?.pathname.replace(/\/$/, '') ?? '';
    this.credential = credential;
    this.identity = hash(
      'sha256',
      JSON.stringify([entry.name, entry.baseUrl, credential, entry.aws, entry.gcp]),
      'base64url',
    ).slice(0, 16);
    this.models = new ModelList(entry.models);
    this.#blocked = new ModelList(entry.blockedModels ?? []);
  }

  serves(model: Pick<Model, 'name' | 'upstream'>): boolean {
    return listsModel(this.models, model) && !listsModel(this.#blocked, model);
  }
}

/** A Provider of one snapshot. */
export class Provider implements ProviderFacts {
  readonly name: string;
  readonly entry: ProviderEntry;
  readonly vendor: Vendor;
  readonly quirks: NonNullable<Vendor['quirks']>;
  readonly keys: readonly ProviderKey[];
  /** By lower-case name, as allow-lists are: otherwise another case would get round a price or an alias. */
  readonly #declared: ReadonlyMap<string, DeclaredModel>;
  readonly #catalog: Catalog | undefined;
  readonly #models = new BoundedMap<string, Model>(256);

  constructor(entry: ProviderEntry, credentials: ReadonlyMap<string, string>) {
    this.name = entry.name;
    this.entry = entry;
    this.vendor = vendorOf(entry.type);
    this.quirks = { ...this.vendor.quirks, ...entry.quirks };
    this.keys = entry.keys.map((key) => new ProviderKey(key, credentials.get(key.name)));
    this.#declared = new Map(entry.models.map((model) => [model.name.toLowerCase(), model]));
    this.#catalog = catalogFor(entry.type, entry.keys[0]?.baseUrl ?? '');
  }

  model(asked: string): Model {
    return this.#models.get(asked) ?? this.#models.obtain(asked, () => this.#describe(asked));
  }

  /** What is declared for the name wins, then what is declared for its upstream name, then the catalog. */
  #describe(asked: string): Model {
    const name = this.#plainName(asked);
    const declared = this.#declared.get(name.toLowerCase());
    const upstream = this.#plainName(declared?.upstream ?? declared?.name ?? name);
    const mock = this.entry.type === 'mock' ? MOCK_MODEL : undefined;
    const known: Partial<DeclaredModel> = {
      ...mock,
      ...this.#declared.get(upstream.toLowerCase()),
      ...declared,
    };
    // An ARN ends in the id of its model or profile, unless it is an application's own.
    const base = (known.baseModel ?? upstream.replace(/^arn:.*\//, '')).toLowerCase();

    return {
      name,
      upstream,
      base,
      declared: declared !== undefined,
      api: known.api,
      maxOutputTokens: known.maxOutputTokens ?? maxOutputOf(this.vendor, base),
      price: this.#pricing(base, known.price),
    };
  }

  #pricing(base: string, declared: DeclaredModel['price']): Model['price'] {
    const { type } = this.entry;
    const fixed = declared && declaredPrice(declared);
    const hub = type === 'huggingface' ? splitHubName(base) : undefined;
    const catalog = hub?.backend ? backendCatalog(hub.backend) : this.#catalog;
    const listed = hub?.id ?? base;
    return (serviceTier, nowMs, variant) => {
      const price =
        fixed ?? (variant && mediaPrice(type, base, variant)) ?? catalog?.price(listed, serviceTier, nowMs);
      if (!price || !variant?.batch) return price;
      const stated = fixed ? undefined : catalog?.price(listed, undefined, nowMs, true);
      if (stated && stated[0].input < price[0].input) return stated;
      return scaledPrice(price, declared?.batchShare ?? this.vendor.batchShare ?? 1);
    };
  }

  /** Whether a resource or the catalog says that it has this model. */
  knows(name: string): boolean {
    return (
      this.#declared.has(name.toLowerCase()) ||
      this.keys.some((key) => key.models.spellsOut(name)) ||
      (this.entry.type === 'mock' && name === MOCK_MODEL.name) ||
      (this.#serves(name) &&
        (this.#catalog?.price(name, undefined, Date.now()) ?? mediaPrice(this.entry.type, name, {})) !==
          undefined)
    );
  }

  /** Nothing says which models it has, so it may have any. */
  get isOpenEnded(): boolean {
    return !this.#catalog && this.#declared.size === 0;
  }

  /** `discovered` is what the provider itself lists, which is better than the catalog's guess. */
  knownModels(discovered: readonly string[] | undefined): string[] {
    const builtIn =
      this.entry.type === 'mock'
        ? [MOCK_MODEL.name]
        : (discovered ?? this.#catalog?.models.filter((name) => this.#serves(name)) ?? []);
    return [
      ...this.entry.models.map(({ name }) => name),
      ...this.keys.flatMap((key) => key.models.names),
      ...builtIn,
    ];
  }

  /** Google's and Hugging Face's models have other names, which must not get round a block or a price. */
  #plainName(name: string): string {
    if (this.entry.type === 'huggingface') return hubName(splitHubName(name));
    const { family } = this.vendor;
    return family === 'gemini' || family === 'vertex' ? name.replace(/^(models\/)+/i, '') : name;
  }

  #serves(name: string): boolean {
    return this.vendor.serves?.test(name) ?? true;
  }
}
