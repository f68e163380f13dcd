import { GatewayError } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import type { TranslationNotes } from '../notes.ts';
import type { StateRef } from '../protocol.ts';
import { refuseAmbiguity } from '../request-body.ts';

/** A thread is a conversation that Anthropic keeps, so that each request has only the new turn. */

/** On this, Anthropic's SDKs send the whole conversation again. */
const NOT_FOUND = { error_code: 'thread_not_found' };

export function threadRefs(root: JsonNode): StateRef[] {
  const thread = root.get('thread');
  if (!thread.present) return [];
  refuseAmbiguity(thread, ['type', 'previous_message_id']);
  const previous = thread.get('previous_message_id');
  if (thread.get('type').value === 'create' && !previous.present) return [];
  return [
    {
      id: previous.requiredText(),
      field: previous.path,
      kind: 'item',
      need: 'own',
      isRead: true,
      whenLost: NOT_FOUND,
    },
  ];
}

/** For a provider that keeps none. A new thread has the whole conversation, so it can do without. */
export function leaveThread(root: JsonNode, notes: TranslationNotes): void {
  const thread = root.get('thread');
  if (!thread.present) return;
  if (thread.get('type').value !== 'create')
    throw new GatewayError(
      404,
      'not_found_error',
      'thread: This model keeps no threads. Send the whole conversation.',
      { recovery: NOT_FOUND },
    );
  notes.drop(thread.passOver());
  thread.remove();
}
