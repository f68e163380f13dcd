import { GatewayError } from '../../base/errors.ts';
import type { VirtualKey } from '../../config/config.ts';
import type { Compat } from '../../protocols/notes.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import { listsModel } from '../../providers/provider.ts';
import { permits, type Target } from './target.ts';

/** Applies the key's model lists to the models that a request names inside, such as an image tool's. */
export function checkInnerModels(
  key: VirtualKey,
  request: InferenceRequest,
  target: Target,
  compat: Compat,
): Target | GatewayError {
  const { provider, model, retargeted } = target;
  const grant = request.innerModels?.length ? key.grants.get(provider.name) : undefined;
  // Translation carries none of a provider's own tools.
  if (!grant || request.asSent?.({ provider, model, retargeted, compat }).isRelayed === false) return target;
  const prefix = `${provider.name}/`;
  const refused = request.innerModels?.find(({ name, isTool }) => {
    const inner = provider.model(name);
    const isBlocked =
      listsModel(grant.blockedModels, inner) ||
      (name.startsWith(prefix) && grant.blockedModels.has(name.slice(prefix.length)));
    return isBlocked || (isTool && !permits(grant, inner));
  });
  if (!refused) return target;
  const message = `${refused.field}: VirtualKey "${key.entry.name}" may not use model "${prefix}${refused.name}".`;
  return new GatewayError(403, 'model_blocked', message, { param: refused.field });
}
