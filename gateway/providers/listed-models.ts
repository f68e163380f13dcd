import { RowIndex } from '../../crds/catalog/row-index.ts';
import { type CatalogRow, catalogRow, isPaid } from '../../crds/catalog/schema.ts';
import type { ProviderEntry } from '../../crds/snapshot.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import { asCount, asObject, type JsonObject } from '../base/json-text.ts';

/** What a provider's own list says of one model. Undefined if that is nonsense. */
export function rowOfListed(name: string, item: JsonObject, statesPrices: boolean): CatalogRow | undefined {
  const { max_input_tokens, inputTokenLimit, max_model_len, context_length, max_tokens, outputTokenLimit } =
    item;
  const row = {
    vendor: 'listed',
    name,
    contextWindow:
      asCount(max_input_tokens ?? inputTokenLimit ?? max_model_len ?? context_length) || undefined,
    maxOutputTokens:
      asCount(max_tokens ?? outputTokenLimit ?? asObject(item.top_provider).max_completion_tokens) ||
      undefined,
    price: statesPrices ? priceOf(name, asObject(item.pricing)) : undefined,
  };
  return catalogRow.safeParse(row).data ?? catalogRow.safeParse({ ...row, price: undefined }).data;
}

/** OpenRouter gives USD per token, as text. Together gives USD per million. */
function priceOf(name: string, pricing: JsonObject): CatalogRow['price'] {
  const perMillion = (field: string) =>
    pricing[field] === undefined ? undefined : Number(pricing[field]) * 1e6;
  const price =
    pricing.prompt === undefined
      ? { input: Number(pricing.input), output: Number(pricing.output) }
      : {
          input: perMillion('prompt'),
          output: perMillion('completion'),
          cacheRead: perMillion('input_cache_read') || undefined,
          cacheWrite: perMillion('input_cache_write') || undefined,
          inputAudio: perMillion('audio') || undefined,
          request: Number(pricing.request) || undefined,
        };
  // A list also has 0 for models that are billed in another way.
  return isPaid(price) || name.endsWith(':free') ? price : undefined;
}

/** The latest list from each key of one Provider. */
export class ListedModels {
  index: RowIndex | undefined;
  readonly #byKey = new BoundedMap<string, CatalogRow[]>(32);

  record(keyName: string, rows: CatalogRow[]): void {
    this.#byKey.set(keyName, rows);
    this.index = new RowIndex([...this.#byKey.values()].flat());
  }
}

/** Outlives snapshots, so that an edit does not make a gateway forget. */
export class ProviderLists {
  readonly #lists = new BoundedMap<string, ListedModels>(2000);

  of({ name, type, keys }: ProviderEntry): ListedModels {
    const servers = [...new Set(keys.map(({ baseUrl }) => baseUrl))];
    return this.#lists.obtain(`${name} ${type} ${servers}`, () => new ListedModels());
  }
}
