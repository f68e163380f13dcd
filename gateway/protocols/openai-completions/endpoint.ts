import type { JsonNode } from '../../base/json-node.ts';
import { chatRequest } from '../chat-request.ts';
import { InputMeter } from '../input-meter.ts';
import { findNamed } from '../named/find-named.ts';
import { Conversation, joinText, textPart } from '../neutral/conversation.ts';
import type { ReplyWriter } from '../neutral/reply.ts';
import type { TranslationNotes } from '../notes.ts';
import { openAiProtocol } from '../openai/errors.ts';
import { fitCompletions } from '../openai/fit.ts';
import { noteUncarried, readSampling } from '../openai/read-shared.ts';
import { relayChoices } from '../openai-chat/relay.ts';
import { annotated, chatUsage, chunkWriter, finishReason, replyHead } from '../openai-chat/write-reply.ts';
import type { Endpoint } from '../protocol.ts';
import { includesUsage, readJsonBody, readModels } from '../request-body.ts';

const GOVERNED = ['model', 'models', 'prompt', 'stream', 'stream_options', 'max_tokens', 'n', 'best_of'];

export const completionsEndpoint = (deployment?: string): Endpoint => ({
  protocol: openAiProtocol,
  parse(body) {
    const root = readJsonBody(body, GOVERNED);
    const models = readModels(root, deployment);
    const prompt = root.get('prompt');
    if (typeof prompt.value !== 'string' && !Array.isArray(prompt.value))
      prompt.fail('Write a string, or a list of them.');
    // A list of numbers is one prompt in tokens. Any other list is answered item by item.
    const prompts =
      Array.isArray(prompt.value) && typeof prompt.value[0] !== 'number' ? prompt.value.length : 1;
    const wantsUsage = includesUsage(root);
    const facts = {
      type: 'text_completion',
      ...models,
      ...findNamed(root),
      stream: root.get('stream').boolean() ?? false,
      outputCap: root.get('max_tokens').integer(0),
      choices:
        Math.max(1, prompts) *
        Math.max(...['n', 'best_of'].map((name) => root.get(name).integer(1, 128) ?? 1)),
      ...new InputMeter().measure(body),
    };
    return chatRequest(facts, {
      wire: 'completions',
      root,
      capField: 'max_tokens',
      relay(fresh, target) {
        if (target.outputCap) fresh.get('max_tokens').set(target.outputCap);
        fitCompletions(fresh, target);
        return relayChoices('/completions', fresh, target);
      },
      read: (fresh, notes) => ({ conversation: readPrompt(fresh, notes), writer: textWriter(wantsUsage) }),
    });
  },
});

/** The prompt becomes one user message, and a list becomes its text blocks. */
function readPrompt(root: JsonNode, notes: TranslationNotes): Conversation {
  const conversation = new Conversation();
  conversation.turns.push({
    role: 'user',
    parts: (root.get('prompt').texts() ?? []).map((text) => textPart(text)),
  });
  readSampling(root, conversation.options);
  conversation.options.set('maxTokens', root.get('max_tokens').integer(1), root.get('max_tokens'));
  noteUncarried(root, notes, ['logprobs', 'logit_bias', 'echo', 'suffix']);
  for (const name of ['n', 'best_of']) if ((root.get(name).integer(1) ?? 1) > 1) notes.dropIfAllowed(name);
  return conversation;
}

function textWriter(wantsUsage: boolean): ReplyWriter {
  return {
    whole(reply) {
      const choices = [
        {
          index: 0,
          text: joinText(reply.parts, ''),
          logprobs: null,
          finish_reason: finishReason(reply.stop),
        },
      ];
      return (extraFields) =>
        annotated({ ...replyHead(reply, 'text_completion'), choices, usage: chatUsage(reply) }, extraFields);
    },
    stream(reply, extraFields) {
      const chunks = chunkWriter(reply, 'text_completion', wantsUsage, extraFields);
      return {
        start: () => '',
        event: (event) =>
          event.type === 'delta' && event.part.type === 'text'
            ? chunks.choice({ text: event.text, logprobs: null })
            : '',
        finish: () => chunks.finish({ text: '', logprobs: null }),
      };
    },
  };
}
