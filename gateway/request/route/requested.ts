import { badRequest } from '../../base/errors.ts';
import type { Config, VirtualKey } from '../../config/config.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import type { Pin } from '../../stores/owner-store.ts';
import { splitModel, type TargetRef } from './target.ts';

/** What a request asks for, before any rule. The model is empty for a call that uses none. */
export function requestedOf(
  config: Config,
  key: VirtualKey,
  { model, provider, unbilled }: Pick<InferenceRequest, 'model' | 'provider' | 'unbilled'>,
  pin: Pin | undefined,
): TargetRef {
  if (!model)
    return pin
      ? { provider: pin.provider, model: unbilled ? '' : pin.model }
      : { provider: provider ?? providerForFiles(key), model };
  const wanted = provider
    ? { provider, model: model.startsWith(`${provider}/`) ? model.slice(provider.length + 1) : model }
    : splitModel(config, model);
  if (wanted.model === '') throw badRequest(`model: Name a model after "${model}".`, 'model');
  return wanted;
}

function providerForFiles({ grants, entry }: VirtualKey): string {
  const able = [...grants.values()]
    .map(({ provider }) => provider)
    .filter(({ vendor }) => vendor.apis.includes('files'));
  const [only, other] = able.length > 1 ? able.filter((provider) => provider.entry.type === 'openai') : able;
  if (only && !other) return only.name;
  throw badRequest(
    able.length === 0
      ? `No provider of VirtualKey "${entry.name}" has a files API.`
      : `provider: Say where the file goes, with ?provider= or x-model-provider: ${able.map(({ name }) => name).join(', ')}.`,
    'provider',
  );
}
