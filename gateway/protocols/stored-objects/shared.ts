import { asText } from '../../base/json-text.ts';
import type { HoldingChange, HoldingKind } from '../../stores/stored-object.ts';
import type { Reply, StateRef } from '../protocol.ts';
import { annotatedReply, missing } from '../whole-reply.ts';

/** What requests about files, batches and videos have in common. */

export const NO_INFERENCE = {
  model: '',
  fallbacks: [],
  stream: false,
  outputCap: 0,
  choices: 1,
  hasAudio: false,
  input: { bound: 0, estimate: 0 },
};

export const heldRef = (kind: HoldingKind, id: string, field = `${kind}_id`): StateRef => ({
  id,
  field,
  kind,
  need: 'own',
});

/** A reply that describes one. `known` is what Weir has found out by itself. */
export const described = (kind: HoldingKind, text: string, known: Partial<HoldingChange> = {}): Reply =>
  annotatedReply(text, (object) => {
    // A video that failed has an error too.
    if (!asText(object.id) || (known.id ?? object.id) !== object.id)
      throw missing(object, `the ${kind}'s id`);
    return { holding: { ...known, kind, id: asText(object.id), object } };
  });
