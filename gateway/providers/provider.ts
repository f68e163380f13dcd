import { hash } from 'node:crypto';
import type { Belief, Catalog } from '../../crds/catalog/catalog.ts';
import { geographyOf } from '../../crds/catalog/names.ts';
import { ModelList } from '../../crds/model-list.ts';
import type { DeclaredModel } from '../../crds/schema/provider.ts';
import type { ProviderEntry, ProviderKeyEntry } from '../../crds/snapshot.ts';
import { catalogTypeOf, type ProviderType, type Vendor, vendorOf } from '../../crds/vendors.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import type { ModelFacts, ProviderFacts } from '../protocols/target-facts.ts';
import { hubName, splitHubName } from './huggingface/backends.ts';
import type { ListedModels } from './listed-models.ts';
import { MOCK_MODEL } from './mock.ts';
import { Pricing } from './pricing.ts';

export interface Model extends ModelFacts {
  /** Its Provider lists it, so the name is not a client's invention. */
  declared: boolean;
  pricing: Pricing;
  /** What the catalog says, and from which source. The fields above are that with the Provider's on top. */
  belief: Belief;
}

/** Bedrock's inference profiles, by how the names of their regions begin. */
const GEOGRAPHIES: [string, string[]][] = [
  ['us-gov-', ['us-gov']],
  ['us-', ['us', 'global']],
  ['ca-', ['us', 'ca', 'global']],
  ['eu-', ['eu', 'global']],
  ['ap-northeast-', ['apac', 'jp', 'global']],
  ['ap-southeast-', ['apac', 'au', 'global']],
  ['ap-', ['apac', 'global']],
  ['', ['global']],
];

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
  /** The vendor whose bill it is, which for a compatible server goes by its address. */
  readonly biller: Vendor;
  readonly listed: ListedModels;
  /** By lower-case name, as allow-lists are: otherwise another case would get round a price or an alias. */
  readonly #declared: ReadonlyMap<string, DeclaredModel>;
  readonly #catalog: Catalog;
  /** Whose models and prices it has. */
  readonly #catalogType: ProviderType;
  readonly #models = new BoundedMap<string, Model>(256);
  #describedWith: ListedModels['index'];

  constructor(
    entry: ProviderEntry,
    credentials: ReadonlyMap<string, string>,
    catalog: Catalog,
    listed: ListedModels,
  ) {
    this.name = entry.name;
    this.entry = entry;
    this.vendor = vendorOf(entry.type);
    this.quirks = { ...this.vendor.quirks, ...entry.quirks };
    this.keys = entry.keys.map((key) => new ProviderKey(key, credentials.get(key.name)));
    this.listed = listed;
    this.#declared = new Map(entry.models.map((model) => [model.name.toLowerCase(), model]));
    this.#catalog = catalog;
    this.#catalogType = catalogTypeOf(entry.type, entry.keys[0]?.baseUrl ?? '');
    this.biller = vendorOf(this.#catalogType);
  }

  model(asked: string): Model {
    if (this.#describedWith !== this.listed.index) this.#models.clear();
    this.#describedWith = this.listed.index;
    return this.#models.get(asked) ?? this.#models.obtain(asked, () => this.#describe(asked));
  }

  /** What is declared for the name wins, then what is declared for its upstream name, then the catalog. */
  #describe(asked: string): Model {
    const name = this.#plainName(asked);
    const declared = this.#declared.get(name.toLowerCase());
    const upstream = this.#plainName(declared?.upstream ?? declared?.name ?? name);
    const known: Partial<DeclaredModel> = {
      ...(this.entry.type === 'mock' ? MOCK_MODEL : undefined),
      ...this.#declared.get(upstream.toLowerCase()),
      ...declared,
    };
    // An ARN ends in the id of its model or profile, unless it is an application's own.
    const base = (known.baseModel ?? upstream.replace(/^arn:.*\//, '')).toLowerCase();
    const belief = this.#catalog.describe(this.#catalogType, base, this.listed.index);
    const capIsGuess = known.maxOutputTokens === undefined && belief.capIsGuess === true;
    return {
      name,
      upstream,
      base,
      declared: declared !== undefined,
      api: known.api,
      defaults: known.defaults,
      maxOutputTokens: known.maxOutputTokens ?? belief.maxOutputTokens,
      capIsGuess,
      contextWindow: known.contextWindow ?? belief.contextWindow,
      rules: belief.rules,
      belief,
      pricing: new Pricing({
        vendor: this.biller,
        belief: this.#withTiers(belief, base),
        declared: known.price ?? (belief.price ? undefined : this.entry.defaultPrice),
        imageToolPrice: (model, nowMs) => this.model(model).pricing.at({ nowMs }),
      }),
    };
  }

  /** A compatible server that has one of OpenAI's models is taken to pass on that model's tiers. */
  #withTiers(belief: Belief, base: string): Belief {
    if (this.#catalogType !== 'openai-compatible' || belief.price) return belief;
    return { ...belief, prices: this.#catalog.describe('openai', base).prices };
  }

  /** Whether a resource or the catalog says that it has this model. */
  knows(name: string): boolean {
    return (
      this.#declared.has(name.toLowerCase()) ||
      this.keys.some((key) => key.models.spellsOut(name)) ||
      (this.entry.type === 'mock'
        ? name === MOCK_MODEL.name
        : !this.biller.serves && this.model(name).belief.known)
    );
  }

  /** Nothing says which models it has, so it may have any. */
  get isOpenEnded(): boolean {
    return this.biller.serves === 'any' && this.#declared.size === 0;
  }

  /** `discovered` is what the provider itself lists, which is better than the catalog's guess. */
  knownModels(discovered: readonly string[] | undefined): string[] {
    return [
      ...this.entry.models.map(({ name }) => name),
      ...this.keys.flatMap((key) => key.models.names),
      ...(this.entry.type === 'mock' ? [MOCK_MODEL.name] : (discovered ?? this.#catalogNames())),
    ];
  }

  #catalogNames(): string[] {
    if (this.biller.serves) return [];
    const reachable = this.entry.keys.flatMap(
      ({ aws }) => GEOGRAPHIES.find(([start]) => aws?.region.startsWith(start))?.[1] ?? [],
    );
    const today = new Date().toISOString().slice(0, 10);
    return this.#catalog.names(this.#catalogType, today).filter((name) => {
      const geography = this.vendor.family === 'bedrock' && geographyOf(name);
      return !geography || reachable.includes(geography);
    });
  }

  /** Google's and Hugging Face's models have other names, which must not get round a block or a price. */
  #plainName(name: string): string {
    if (this.entry.type === 'huggingface') return hubName(splitHubName(name));
    const { family, namePrefix } = this.vendor;
    if (family !== 'gemini' && family !== 'vertex') return name;
    const plain = name.replace(/^((publishers\/\w+\/)?models\/)+/i, '');
    return namePrefix ? plain.replace(namePrefix, '') : plain;
  }
}
