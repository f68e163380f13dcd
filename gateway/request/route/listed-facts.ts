import type { Grant } from '../../config/config.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import type { ModelDiscovery } from '../../providers/discovery.ts';
import { isHardUsd, type Target } from './target.ts';

/** When a request waits for a provider's own list of models: only for what no other source knows. */

export function lacksListedFacts({ provider, model, counters }: Target, request: InferenceRequest): boolean {
  const { listStates } = provider.biller;
  if (!listStates || !request.wire || request.free || !counters.some(isHardUsd)) return false;
  const lacksPrice =
    listStates === 'prices' && !model.belief.price && model.pricing.declared === provider.entry.defaultPrice;
  const lacksCap =
    request.outputCap === undefined && (model.capIsGuess || !(model.maxOutputTokens ?? model.contextWindow));
  return lacksPrice || lacksCap;
}

export async function withListedFacts(target: Target, discovery: ModelDiscovery): Promise<Target> {
  const { provider, model, keys } = target;
  if (!provider.biller.listStates || !keys[0]) return target;
  await discovery.modelsOf(provider, keys[0]);
  return { ...target, model: provider.model(model.name) };
}

export async function grantsThatList(
  grants: Grant[],
  name: string,
  discovery: ModelDiscovery,
): Promise<Grant[]> {
  const wanted = name.toLowerCase();
  const lists = await Promise.all(
    grants.map(({ provider, keys }) => Promise.all(keys.map((key) => discovery.modelsOf(provider, key)))),
  );
  return grants.filter((_grant, index) =>
    lists[index]?.flat().some((found) => found?.name.toLowerCase() === wanted),
  );
}
