import { badRequest, GatewayError, recordsUnreachable } from '../base/errors.ts';
import { header } from '../base/headers.ts';
import type { JsonObject } from '../base/json-text.ts';
import { openAiProtocol } from '../protocols/openai/errors.ts';
import type { Listing } from '../protocols/paths.ts';
import type { LocalRoute } from '../request/handle-local.ts';
import { listModels } from '../request/route/list-models.ts';
import type { StoredObjectKind } from '../stores/stored-object.ts';

export const modelList = ({ protocol, shape, id }: Listing): LocalRoute => ({
  type: 'list_models',
  protocol,
  async answer({ context, services }, key) {
    const only = context.query.get('provider') || header(context.headers, 'x-bf-list-models-provider');
    const models = await listModels(key, only === 'all' ? undefined : only, services.discovery);
    if (id === undefined) return { json: JSON.stringify(shape.all(models.map(shape.one), models)) };
    const found = models.find((listed) => listed.id === id) ?? models.find(({ model }) => model === id);
    if (!found)
      throw new GatewayError(404, 'not_found_error', `This key has no model "${id.slice(0, 200)}".`);
    return { json: JSON.stringify(shape.one(found)) };
  },
});

/** OpenAI's. */
const PAGE_SIZES = {
  file: { usual: 10_000, most: 10_000 },
  batch: { usual: 20, most: 100 },
  video: { usual: 20, most: 100 },
};

/** From Weir's records: the provider's own list holds what every other key made. */
export const storedObjectList = (kind: StoredObjectKind): LocalRoute => ({
  type: `${kind}_list`,
  protocol: openAiProtocol,
  limited: true,
  async answer({ context: { query }, services }, key) {
    const { usual, most } = PAGE_SIZES[kind];
    const limit = Number(query.get('limit') ?? usual);
    if (!Number.isInteger(limit) || limit < 1 || limit > most)
      throw badRequest(`limit: Write a whole number from 1 to ${most}.`, 'limit');
    const order = query.get('order') ?? 'desc';
    if (order !== 'asc' && order !== 'desc') throw badRequest('order: Write asc or desc.', 'order');
    const [purpose, provider] = [query.get('purpose'), query.get('provider')];
    const from = { after: query.get('after') || undefined, newestFirst: order === 'desc' };
    const lost = badRequest(`after: This key has no such ${kind}.`, 'after');

    const found: JsonObject[] = [];
    try {
      for await (const storedObject of services.storedObjects.list(key.id, kind, from, lost)) {
        if (
          (purpose && storedObject.object.purpose !== purpose) ||
          (provider && storedObject.provider !== provider)
        )
          continue;
        if (found.push(storedObject.object) > limit) break;
      }
    } catch (error) {
      throw error === lost ? lost : recordsUnreachable();
    }
    const data = found.slice(0, limit);
    const ends = { first_id: data[0]?.id ?? null, last_id: data.at(-1)?.id ?? null };
    return { json: JSON.stringify({ object: 'list', data, ...ends, has_more: found.length > limit }) };
  },
});
