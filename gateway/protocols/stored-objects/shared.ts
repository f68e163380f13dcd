import { asText } from '../../base/json-text.ts';
import type { StoredObjectChange, StoredObjectKind } from '../../stores/stored-object.ts';
import type { Reply, StateRef } from '../protocol.ts';
import { annotatedReply, replyLacks } from '../whole-reply.ts';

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

export const storedObjectRef = (kind: StoredObjectKind, id: string, field = `${kind}_id`): StateRef => ({
  id,
  field,
  kind,
  need: 'own',
});

/** A reply that describes one. `known` is what Weir has found out by itself. */
export const storedObjectReply = (
  kind: StoredObjectKind,
  text: string,
  known: Partial<StoredObjectChange> = {},
): Reply =>
  annotatedReply(text, (object) => {
    // A video that failed has an error too.
    if (!asText(object.id) || (known.id ?? object.id) !== object.id)
      throw replyLacks(object, `the ${kind}'s id`);
    return { storedObject: { ...known, kind, id: asText(object.id), object } };
  });
