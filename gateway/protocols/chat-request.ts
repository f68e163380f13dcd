import { EFFORTS } from '../../crds/catalog/rules.ts';
import { badRequest } from '../base/errors.ts';
import type { JsonNode } from '../base/json-node.ts';
import { asCount, asText } from '../base/json-text.ts';
import { messagesCodec } from './anthropic/codec.ts';
import { converseCodec } from './bedrock/codec.ts';
import { cohereCodec } from './cohere/codec.ts';
import { geminiCodec } from './gemini/codec.ts';
import { budgetOf } from './neutral/reasoning.ts';
import type { ProviderCodec } from './neutral/reply.ts';
import { switchAdvice } from './notes.ts';
import { hasCompletions, hasResponses, keepsServiceTier } from './openai/models.ts';
import { MIN_OUTPUT_TOKENS } from './openai/normalize.ts';
import { chatCodec } from './openai-chat/codec.ts';
import { responsesCodec } from './openai-responses/codec.ts';
import { defaultCapOf, fittedCap } from './output-cap.ts';
import type { AsSent, Bridge, BridgeTarget, InferenceRequest, Recipient } from './protocol.ts';
import { type Translation, translate } from './translated.ts';

const CODECS = {
  chat: chatCodec,
  responses: responsesCodec,
  gemini: geminiCodec,
  bedrock: converseCodec,
  cohere: cohereCodec,
} satisfies Record<string, ProviderCodec>;

export type Wire = keyof typeof CODECS | 'anthropic' | 'completions';

interface ClientSide {
  wire: Wire;
  root: JsonNode;
  /** Where the client has its output cap. */
  capField: string;
  /** The reasoning that the client asks for: an effort, a number of tokens, or only that there be some. */
  effort?: unknown;
  thinkingBudget?: unknown;
  thinks?: boolean;
  /** Whether it has something that Converse would lose. Asked only for Claude on Bedrock. */
  needsMessages?(): boolean;
  /** Whether it has something that this model would refuse, although it has the same API. */
  needsTranslation?(target: Recipient): boolean;
  /** For a provider that speaks the same wire format. */
  relay(root: JsonNode, target: BridgeTarget): Bridge;
  read: Translation['read'];
}

/** The wire format in which a client of format `client` reaches this model. */
export function wireFor(
  client: Wire,
  target: Recipient,
  { hasTools = false, effort = undefined as unknown, needsMessages = (): boolean => false } = {},
): Wire {
  const { provider, model, compat, retargeted } = target;
  const { family, hostsOpenAi } = provider.vendor;
  const { apis, chatToolsWithReasoning, thinksByDefault } = model.rules;
  if (family === 'vertex') return apis?.includes('messages') ? 'anthropic' : 'gemini';
  if (
    family === 'bedrock' &&
    model.rules.dialect === 'claude' &&
    (model.api ? model.api === 'messages' : needsMessages())
  )
    return 'anthropic';
  if (family === 'azure' && (model.api === 'messages' || apis?.includes('messages'))) return 'anthropic';
  if (family !== 'openai' && family !== 'azure') return family;
  if (client === 'completions' && hasCompletions(target)) return client;
  if (client === 'responses' && hasResponses(target)) return client;
  if (model.api) return model.api === 'responses' ? 'responses' : 'chat';
  if (!hasResponses(target)) return 'chat';
  const isAsWritten = client === 'chat' && !retargeted;
  if (apis && !apis.includes('chat'))
    return isAsWritten && hostsOpenAi && !compat.convertChatToResponses ? 'chat' : 'responses';
  if (!hasTools || chatToolsWithReasoning !== false) return 'chat';
  const level = effort ?? model.defaults?.reasoning_effort;
  const reasons = level ? level !== 'none' : retargeted && thinksByDefault !== false;
  return client !== 'chat' || reasons ? 'responses' : 'chat';
}

const leastCap = ({ provider }: Recipient, wire: Wire) =>
  provider.vendor.hostsOpenAi || wire === 'responses' ? MIN_OUTPUT_TOKENS : 1;

function reasoningAt(
  { model: { rules, defaults } }: Recipient,
  { effort: given, thinkingBudget, thinks }: Pick<ClientSide, 'effort' | 'thinkingBudget' | 'thinks'>,
): Pick<AsSent, 'reasoningTokens' | 'thinkingBudget'> | undefined {
  const named = given ?? defaults?.reasoning_effort;
  const effort =
    named === undefined ? undefined : EFFORTS.find((each) => each === asText(named).toLowerCase());
  const { efforts, thinking, thinksByDefault, dialect } = rules;
  if (efforts?.length === 0 && !thinking?.length) return undefined;
  const budget = asCount(thinkingBudget) || undefined;
  const isOff = thinks === false || thinkingBudget === 0 || effort === 'none';
  const byDefault = thinksByDefault ?? (dialect !== 'claude' && efforts !== undefined);
  if (isOff ? !byDefault || efforts?.includes('none') : !(thinks || budget || effort || byDefault))
    return undefined;
  const reasoningTokens = budgetOf({ effort: isOff ? 'low' : effort, budget });
  const takesOnlyBudget = thinking?.length === 1 && thinking[0] === 'budget';
  return { reasoningTokens, thinkingBudget: budget ?? (takesOnlyBudget ? reasoningTokens : undefined) };
}

/** A request for generated text, which is relayed or translated as each target needs. */
export function chatRequest(facts: Omit<InferenceRequest, 'bridge'>, side: ClientSide): InferenceRequest {
  let kept: ClientSide | undefined = side;
  const { wire: ownWire, capField } = side;
  const traits = {
    hasTools: facts.hasTools,
    effort: ownWire === 'chat' ? side.effort : undefined,
    needsMessages: () => kept?.needsMessages?.() ?? false,
  };
  const isRelayed = (wire: Wire, target: Recipient) => wire === ownWire && !kept?.needsTranslation?.(target);

  function capFor({ model, retargeted }: Recipient, wire: Wire): number | undefined {
    const cap = facts.outputCap ?? defaultCapOf(model);
    // Clients choose their cap for the model that they think they are calling.
    const isFitted = cap && (retargeted || wire !== ownWire || cap !== facts.outputCap);
    return isFitted ? fittedCap(cap, model, facts.input.estimate) : cap;
  }

  // Added to `facts`, since a spread with more fields makes objects that V8 reads slowly.
  const more: Pick<InferenceRequest, 'wire' | 'source' | 'release' | 'asSent' | 'bridge'> = {
    wire: ownWire,
    source: () => kept?.root,
    release() {
      kept = traits.effort = undefined;
    },
    asSent(target): AsSent {
      const wire = wireFor(ownWire, target, traits);
      const cap = capFor(target, wire);
      // Translation carries neither a tier nor a provider's own tools.
      const relayed = isRelayed(wire, target);
      return {
        outputCap: cap && Math.max(cap, leastCap(target, wire)),
        tiers: relayed && (wire !== 'chat' || keepsServiceTier(target)) ? facts.tiers : undefined,
        hostedTools: relayed ? facts.hostedTools : undefined,
        takesNoCap: relayed && facts.takesNoCap,
        wire,
        isRelayed: relayed,
        ...reasoningAt(target, kept ?? {}),
      };
    },
    bridge(given) {
      const client = kept as ClientSide;
      const wire = wireFor(ownWire, given, traits);
      const fitted = given.outputCap ?? capFor(given, wire);
      const cap = fitted === facts.outputCap ? fitted : fitted && Math.max(fitted, leastCap(given, wire));
      const target =
        cap === facts.outputCap || cap === given.outputCap ? given : { ...given, outputCap: cap };
      if (facts.outputCap !== undefined && cap !== facts.outputCap) target.notes.change(capField);
      const root = client.root.fresh();
      if (isRelayed(wire, target) || wire === 'completions') return client.relay(root, target);
      if (client.wire === 'completions' && !target.compat.convertTextToChat) {
        throw badRequest(
          `model: "${target.model.name}" has no text completions. Use chat, or ${switchAdvice('convertTextToChat')}.`,
          'model',
        );
      }
      if (wire === 'responses') target.notes.convertedTo = 'responses';
      else if (client.wire === 'completions' || client.wire === 'responses')
        target.notes.convertedTo = 'chat_completion';
      return translate(
        {
          request: facts,
          root,
          read: client.read,
          codec: wire === 'anthropic' ? messagesCodec(target) : CODECS[wire],
        },
        target,
      );
    },
  };
  return Object.assign(facts, more);
}
