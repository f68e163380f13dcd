import { BoundedMap } from '../../base/bounded-map.ts';
import { GatewayError } from '../../base/errors.ts';
import { asObject, asObjects, asText, parseJson } from '../../base/json-text.ts';
import type { Steps } from '../../protocols/protocol.ts';
import { idPath } from './backends.ts';

const LIFETIME_MS = 3_600_000;

/** One backend's offer of a Hub model. */
export interface Offer {
  backend: string;
  providerId: string;
  task: string;
  live: boolean;
  weightsPath: string | undefined;
}

export interface MappingName {
  hubUrl: string;
  /** Private and staged models differ from token to token. */
  keyIdentity: string;
  id: string;
}

const cacheKey = ({ hubUrl, keyIdentity, id }: MappingName) => `${hubUrl} ${keyIdentity} ${id}`;

/** Which backends serve a Hub model, and under which id. */
export class HubMappings {
  readonly #known = new BoundedMap<string, { offers: Offer[]; untilMs: number }>(5000);

  has(name: MappingName): boolean {
    return this.#known.has(cacheKey(name));
  }

  forget(name: MappingName): void {
    this.#known.delete(cacheKey(name));
  }

  async offers(name: MappingName, ask: Steps['ask']): Promise<Offer[]> {
    const known = this.#known.get(cacheKey(name));
    if (known && known.untilMs > Date.now()) return known.offers;
    try {
      const path = `${name.hubUrl}/api/models/${idPath(name.id)}?expand[]=inferenceProviderMapping`;
      const offers = readOffers((await ask({ method: 'GET', path, body: '' })).body.toString());
      this.#known.set(cacheKey(name), { offers, untilMs: Date.now() + LIFETIME_MS });
      return offers;
    } catch (error) {
      if (error instanceof GatewayError && error.status === 404) return [];
      // The Hub being down is no reason to stop using the router.
      if (known) return known.offers;
      throw error;
    }
  }
}

/** The Hub gives an object by backend, or a list. */
function readOffers(text: string): Offer[] {
  const mapping = asObject(parseJson(text)).inferenceProviderMapping;
  const entries = Array.isArray(mapping)
    ? asObjects(mapping)
    : Object.entries(asObject(mapping)).map(([provider, entry]) =>
        asObject({ ...asObject(entry), provider }),
      );
  return entries.map(({ provider, providerId, task, status, adapter, adapterWeightsPath }) => ({
    backend: asText(provider),
    providerId: asText(providerId),
    task: asText(task),
    live: status === 'live',
    weightsPath: (adapter === 'lora' && asText(adapterWeightsPath)) || undefined,
  }));
}
