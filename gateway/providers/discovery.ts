import type { CatalogRow } from '../../crds/catalog/schema.ts';
import { modelName } from '../../crds/schema/fields.ts';
import type { Vendor } from '../../crds/vendors.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import { asObject, asObjects, asText, parseJson } from '../base/json-text.ts';
import { type AskProvider, providerAsker } from './ask-provider.ts';
import { hubModels } from './huggingface/hub-models.ts';
import { rowOfListed } from './listed-models.ts';
import type { Provider, ProviderKey } from './provider.ts';
import type { CallServices } from './upstream-request.ts';

export interface FoundModel {
  name: string;
  methods?: readonly string[];
  /** Its limits and price, where the list states them. */
  row?: CatalogRow;
}

type DiscoveryServices = CallServices & { now(): number };

const LIFETIME_MS = { answer: 300_000, failure: 30_000 };
const TIMEOUT_MS = 3000;
/** Not at once, so that pods that start and stop in a burst do not all ask. */
const FOLLOW_MS = { first: 300_000, later: 3_600_000 };

/** Azure would list models, where calls need deployments. The other clouds list theirs at another service. */
const LISTS: Partial<
  Record<Vendor['family'], { path: string; field: string; headers?: Record<string, string> }>
> = {
  openai: { path: '/models', field: 'data' },
  anthropic: { path: '/models?limit=1000', field: 'data', headers: { 'anthropic-version': '2023-06-01' } },
  gemini: { path: '/models?pageSize=1000', field: 'models' },
};

/** Asks each provider key which models it has, and keeps the answer for a while. */
export class ModelDiscovery {
  readonly #services: DiscoveryServices;
  readonly #known = new BoundedMap<string, { untilMs: number; models: Promise<FoundModel[] | undefined> }>(
    2000,
  );

  constructor(services: DiscoveryServices) {
    this.#services = services;
  }

  /** Keeps what the lists state current, for prices that change between one catalog and the next. */
  follow(providers: () => Iterable<Provider>): void {
    const askAll = () => {
      for (const provider of providers())
        if (provider.biller.listStates && provider.keys[0]) void this.modelsOf(provider, provider.keys[0]);
    };
    setTimeout(() => {
      askAll();
      setInterval(askAll, FOLLOW_MS.later).unref();
    }, FOLLOW_MS.first).unref();
  }

  /** Undefined if the provider does not say. */
  modelsOf(provider: Provider, key: ProviderKey): Promise<FoundModel[] | undefined> {
    const { now, log } = this.#services;
    const id = `${key.identity} ${provider.name} ${provider.entry.type} ${provider.entry.hubUrl}`;
    const known = this.#known.get(id);
    if (known && known.untilMs > now()) return known.models;
    const ask = providerAsker(this.#services, {
      provider,
      key,
      model: provider.model(''),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const entry = {
      untilMs: now() + LIFETIME_MS.answer,
      models: discover(provider, ask).then(
        (all) => {
          const models = all?.filter(({ name }) => modelName.safeParse(name).success);
          if (models && provider.biller.listStates)
            provider.listed.record(
              key.name,
              models.flatMap(({ row }) => row ?? []),
            );
          return models;
        },
        ({ message: cause }) => {
          log.debug({ providerKey: key.name, cause }, 'could not list models');
          entry.untilMs = now() + LIFETIME_MS.failure;
          return known?.models;
        },
      ),
    };
    this.#known.set(id, entry);
    return entry.models;
  }
}

async function discover(
  { entry, vendor, biller }: Provider,
  ask: AskProvider,
): Promise<FoundModel[] | undefined> {
  if (entry.type === 'huggingface') return hubModels(entry, ask);
  const list = LISTS[vendor.family];
  if (!list || entry.type === 'mock') return undefined;
  const json = parseJson((await ask({ method: 'GET', ...list, body: '' })).body.toString());
  // Together answers with the bare list.
  const items = Array.isArray(json) ? json : asObject(json)[list.field];
  if (!Array.isArray(items)) throw new Error('The reply holds no list.');
  return asObjects(items).map((item) => {
    const name = asText(item.id) || asText(item.name).replace(/^models\//, '');
    return { name, row: biller.listStates && rowOfListed(name, item, biller.listStates === 'prices') };
  });
}
