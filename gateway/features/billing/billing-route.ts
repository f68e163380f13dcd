import { GatewayError, recordsUnreachable } from '../../base/errors.ts';
import { openAiProtocol } from '../../protocols/openai/errors.ts';
import { readJsonBody } from '../../protocols/request-body.ts';
import type { LocalRoute } from '../../request/handle-local.ts';
import { readBody } from '../../request/read/read-body.ts';
import { billingCollection } from './remember-cost.ts';

const MAX_IDS = 10_000;
const MAX_BODY_MEGABYTES = 2;

/** In the shape that Hugging Face asks of its inference providers. Unknown ids are left out. */
export const billingRoute: LocalRoute = {
  type: 'billing',
  protocol: openAiProtocol,
  async answer(exchange, key) {
    const { services } = exchange;
    if (!key.entry.billing)
      throw new GatewayError(
        403,
        'access_blocked',
        `VirtualKey "${key.entry.name}" keeps no costs. Set "billing: true" in its spec.`,
      );
    const field = readJsonBody(await readBody(exchange, MAX_BODY_MEGABYTES), []).get('requestIds');
    if (!Array.isArray(field.value)) field.fail('Write a list of the Inference-Id of each request.');
    const ids = [...new Set(field.texts())];
    if (ids.length > MAX_IDS) field.fail(`Write at most ${MAX_IDS} items.`);
    const costs = await services.records.get(billingCollection(key.id), ids).catch(recordsUnreachable);
    const requests = ids.flatMap((requestId, index) =>
      costs[index] ? [{ requestId, costNanoUsd: Number(costs[index]) }] : [],
    );
    return { json: JSON.stringify({ requests }) };
  },
};
