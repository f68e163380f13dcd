import { badRequest } from '../base/errors.ts';
import type { JsonNode } from '../base/json-node.ts';
import { claudeCodec } from './anthropic/codec.ts';
import { converseCodec } from './bedrock/codec.ts';
import { cohereCodec } from './cohere/codec.ts';
import { geminiCodec } from './gemini/codec.ts';
import type { ProviderCodec } from './neutral/reply.ts';
import { switchAdvice } from './notes.ts';
import { hasCompletions, hasResponses, isResponsesOnly } from './openai/models.ts';
import { MIN_OUTPUT_TOKENS } from './openai/normalize.ts';
import { chatCodec } from './openai-chat/codec.ts';
import { responsesCodec } from './openai-responses/codec.ts';
import type { Bridge, BridgeTarget, InferenceRequest } from './protocol.ts';
import { type Translation, translate } from './translated.ts';

const CODECS = {
  chat: chatCodec,
  responses: responsesCodec,
  anthropic: claudeCodec,
  gemini: geminiCodec,
  bedrock: converseCodec,
  cohere: cohereCodec,
} satisfies Record<string, ProviderCodec>;

export type Wire = keyof typeof CODECS | 'completions';

interface ClientSide {
  wire: Wire;
  root: JsonNode;
  /** For a provider that speaks the same wire format. */
  relay(root: JsonNode, target: BridgeTarget): Bridge;
  read: Translation['read'];
}

/** The wire format in which a client of format `client` reaches this model. */
export function wireFor(client: Wire, target: Pick<BridgeTarget, 'provider' | 'model' | 'compat'>): Wire {
  const { provider, model, compat } = target;
  const { family } = provider.vendor;
  if (family === 'vertex') return model.base.includes('claude') ? 'anthropic' : 'gemini';
  if (family !== 'openai' && family !== 'azure') return family;
  if (client === 'completions' && (model.api ? model.api === client : hasCompletions(target))) return client;
  if (client === 'responses' && hasResponses(target)) return client;
  if (model.api) return model.api === 'responses' ? 'responses' : 'chat';
  return isResponsesOnly(target) && (client !== 'chat' || compat.convertChatToResponses)
    ? 'responses'
    : 'chat';
}

/** A request for generated text, which is relayed or translated as each target needs. */
export function chatRequest(facts: Omit<InferenceRequest, 'bridge'>, side: ClientSide): InferenceRequest {
  let kept: ClientSide | undefined = side;
  const ownWire = side.wire;
  // Added to `facts`, since a spread with more fields makes objects that V8 reads slowly.
  const more: Pick<InferenceRequest, 'wire' | 'release' | 'minOutputCap' | 'bridge'> = {
    wire: ownWire,
    release() {
      kept = undefined;
    },
    minOutputCap: (target) =>
      target.provider.vendor.hostsOpenAi || wireFor(ownWire, target) === 'responses' ? MIN_OUTPUT_TOKENS : 1,
    bridge(target) {
      const client = kept as ClientSide;
      const wire = wireFor(client.wire, target);
      const root = client.root.fresh();
      if (wire === client.wire || wire === 'completions') return client.relay(root, target);
      if (client.wire === 'completions' && !target.compat.convertTextToChat) {
        throw badRequest(
          `model: "${target.model.name}" has no text completions. Use chat, or ${switchAdvice('convertTextToChat')}.`,
          'model',
        );
      }
      if (wire === 'responses') target.notes.convertedTo = 'responses';
      else if (client.wire === 'completions' || client.wire === 'responses')
        target.notes.convertedTo = 'chat_completion';
      return translate({ request: facts, root, read: client.read, codec: CODECS[wire] }, target);
    },
  };
  return Object.assign(facts, more);
}
