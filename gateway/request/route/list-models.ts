import type { Grant, VirtualKey } from '../../config/config.ts';
import type { ListedModel } from '../../protocols/model-lists.ts';
import type { ModelDiscovery } from '../../providers/discovery.ts';
import { permits } from './target.ts';

/** The models that a key may use: those that resources name, and those that its provider keys list. */
export async function listModels(
  key: VirtualKey,
  onlyProvider: string | undefined,
  discovery: ModelDiscovery,
): Promise<ListedModel[]> {
  const grants = [...key.grants.values()].filter(
    ({ provider }) => (onlyProvider ?? provider.name) === provider.name,
  );
  return (await Promise.all(grants.map((grant) => modelsOf(grant, discovery)))).flat();
}

async function modelsOf(grant: Grant, discovery: ModelDiscovery): Promise<ListedModel[]> {
  const { provider, keys } = grant;
  const lists = await Promise.all(
    keys.map(async (key) =>
      (await discovery.modelsOf(provider, key))?.filter(({ name }) => key.serves(provider.model(name))),
    ),
  );
  const found = new Map(lists.flatMap((list) => list ?? []).map(({ name, methods }) => [name, methods]));
  const discovered = lists.some(Boolean) ? [...found.keys()] : undefined;
  return [...new Set([...grant.models.names, ...provider.knownModels(discovered)])]
    .map((name) => provider.model(name))
    .filter((model) => permits(grant, model) && keys.some((candidate) => candidate.serves(model)))
    .map(({ name }) => ({
      provider: provider.name,
      model: name,
      id: `${provider.name}/${name}`,
      methods: found.get(name),
    }));
}
