import { GatewayError } from '../../base/errors.ts';
import type { Grant, VirtualKey } from '../../config/config.ts';
import type { ListedModel } from '../../protocols/model-lists.ts';
import type { ModelDiscovery } from '../../providers/discovery.ts';
import { grantsForBareModel, permits, resolveTarget } from './target.ts';

const RULE_OWNER = 'weir';

/** The models that a key may use: those that resources name, and those that its provider keys list. */
export async function listModels(
  key: VirtualKey,
  onlyProvider: string | undefined,
  discovery: ModelDiscovery,
): Promise<ListedModel[]> {
  const grants = [...key.grants.values()].filter(
    ({ provider }) => (onlyProvider ?? provider.name) === provider.name,
  );
  const ofProviders = (await Promise.all(grants.map((grant) => modelsOf(grant, discovery)))).flat();
  const all = [...ruleModels(key, onlyProvider), ...ofProviders];
  return [...new Map(all.map((listed) => [listed.id, listed])).values()];
}

/** The names that rules serve, where the key can reach one of the rule's targets. */
function ruleModels(key: VirtualKey, onlyProvider: string | undefined): ListedModel[] {
  return key.rules.flatMap(({ models = [], targets, chain }) =>
    models.flatMap((name) => {
      const reached = targets
        .filter(({ weight }) => weight > 0)
        .flatMap(({ provider, model = name, key: pinned }) => {
          // A later rule decides where such a name goes.
          if (chain && !provider && key.rules.some((rule) => model !== name && rule.models?.includes(model)))
            return [RULE_OWNER];
          const providers = provider
            ? [provider]
            : grantsForBareModel(key, model).map((grant) => grant.provider.name);
          return providers.filter(
            (each) =>
              !(resolveTarget(key, { provider: each, model, key: pinned }, 0) instanceof GatewayError),
          );
        });
      return reached.some((provider) => (onlyProvider ?? provider) === provider)
        ? [{ provider: RULE_OWNER, model: name, id: name }]
        : [];
    }),
  );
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
    .map(({ name, belief }) => ({
      provider: provider.name,
      model: name,
      id: `${provider.name}/${name}`,
      methods: found.get(name),
      embeds: belief.kind === 'embedding',
    }));
}
