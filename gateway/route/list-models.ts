import type { VirtualKey } from '../config/config.ts';
import { permits } from './target.ts';

/** The models that a key may use, as far as resources and the catalog name them. No provider is asked. */
export function listModels(
  key: VirtualKey,
  onlyProvider: string | undefined,
): { provider: string; model: string }[] {
  return [...key.grants.values()].flatMap((grant) => {
    const { provider, keys } = grant;
    if (onlyProvider !== undefined && onlyProvider !== provider.name) return [];
    return [...new Set([...grant.models.names, ...provider.knownModels])]
      .map((name) => provider.model(name))
      .filter((model) => permits(grant, model) && keys.some((candidate) => candidate.serves(model)))
      .map((model) => ({ provider: provider.name, model: model.name }));
  });
}
