import { TranslationNotes } from '../../protocols/notes.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';

/** All that a codec is told about one attempt. */
export function bridgeTargetOf(
  { compat, pin, distrustSignatures }: Exchange,
  { target, outputCap, toolCallCap }: Attempt,
  key: ProviderKey,
) {
  const { provider, model, retargeted } = target;
  return {
    provider,
    model,
    keyName: key.name,
    outputCap,
    toolCallCap,
    compat,
    retargeted,
    notes: new TranslationNotes(`"${provider.name}/${model.name}"`, compat),
    foreignState: pin !== undefined && pin.key !== key.name,
    distrustSignatures,
  };
}
