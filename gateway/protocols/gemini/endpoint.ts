import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText } from '../../base/json-text.ts';
import { chatRequest } from '../chat-request.ts';
import { countRequest } from '../count-request.ts';
import { sseEvent } from '../frames/sse.ts';
import { geminiTools } from '../hosted-tools.ts';
import { InputMeter } from '../input-meter.ts';
import { findNamed } from '../named/find-named.ts';
import { ENVELOPE_MARK, isEnvelope } from '../neutral/signatures.ts';
import { EARLIER_REASONING } from '../notes.ts';
import type { BridgeTarget, Endpoint } from '../protocol.ts';
import { relayedBody, relayedReplies } from '../relayed.ts';
import { readJsonBody, readModels, refuseAmbiguity } from '../request-body.ts';
import { tiersOf } from '../usage.ts';
import { geminiCodec } from './codec.ts';
import { geminiListProtocol, geminiProtocol } from './errors.ts';
import { field, generatePath, modelPath, NO_SIGNATURE } from './fields.ts';
import { fitGemini } from './fit.ts';
import { listOf, readGeminiRequest } from './read-request.ts';
import { type GeminiFraming, geminiWriter } from './write-reply.ts';

const AS_EVENTS: GeminiFraming = { frame: (json) => sseEvent(json), closing: '' };
const AS_LIST: GeminiFraming = { frame: (json, index) => `${index === 0 ? '[' : ','}${json}`, closing: ']' };

function readFacts(body: Buffer, model: string) {
  const root = readJsonBody(body, ['model', 'contents', 'generationConfig', 'cachedContent']);
  const meter = new InputMeter();
  // Google takes one item in place of a list of them.
  const partsOf = (holders: unknown) =>
    asObjects([holders].flat()).flatMap(({ parts }) => asObjects([parts].flat()));
  for (const [index, holder] of [
    field(root, 'systemInstruction').value,
    ...[root.get('contents').value].flat(),
  ].entries()) {
    meter.turn = index - 1;
    const parts = partsOf(holder);
    for (const part of [
      ...parts,
      ...partsOf(parts.map((each) => each.functionResponse ?? each.function_response)),
    ]) {
      const [inline, file] = [part.inlineData ?? part.inline_data, part.fileData ?? part.file_data];
      const { data, mimeType, mime_type } = asObject(inline ?? file);
      const mime = asText(mimeType ?? mime_type).toLowerCase();
      if (inline) meter.data(data, mime);
      if (file) meter.link(mime.startsWith('image/'));
      meter.hasAudio ||= /^(audio|video)\//.test(mime);
    }
  }
  const named = findNamed(root, { hasOutsideFiles: true });
  return { root, facts: { ...readModels(root, model), ...named, ...meter.measure(body) } };
}

export function generateEndpoint(model: string, stream: boolean, asEvents: boolean): Endpoint {
  const framing = asEvents ? AS_EVENTS : AS_LIST;
  return {
    protocol: asEvents ? geminiProtocol : geminiListProtocol,
    parse(body) {
      const { root, facts } = readFacts(body, model);
      if (listOf(root.get('contents')).length === 0)
        root.get('contents').fail('Missing. Give at least one content.');
      const config = field(root, 'generationConfig');
      refuseAmbiguity(config, ['maxOutputTokens', 'candidateCount']);
      const more = {
        type: 'chat_completion',
        stream,
        outputCap: field(config, 'maxOutputTokens').integer(1),
        choices: field(config, 'candidateCount').integer(1, 128) ?? 1,
        tiers: tiersOf(field(root, 'serviceTier').value),
        hostedTools: geminiTools(asObject(root.value)),
        hasTools: root.get('tools').present,
        hasAudio:
          facts.hasAudio || /audio/i.test(JSON.stringify(field(config, 'responseModalities').value ?? '')),
      };
      return chatRequest(
        { ...facts, ...more },
        {
          wire: 'gemini',
          root,
          capField: field(config, 'maxOutputTokens').path,
          effort: field(config, 'thinkingConfig', 'thinkingLevel').value,
          thinkingBudget: field(config, 'thinkingConfig', 'thinkingBudget').value,
          relay(fresh, target) {
            fitGemini(fresh, target);
            mendSignatures(fresh, target);
            return {
              path: generatePath(target, stream),
              body: relayedBody(fresh, target, { modelInBody: false }),
              ...relayedReplies(geminiCodec, target, framing),
            };
          },
          read: (fresh, notes) => ({
            conversation: readGeminiRequest(fresh, notes),
            writer: geminiWriter(framing),
          }),
        },
      );
    },
  };
}

export const geminiCountEndpoint = (model: string): Endpoint => ({
  protocol: geminiProtocol,
  parse(body) {
    const { root, facts } = readFacts(body, model);
    return countRequest(facts, {
      wire: 'gemini',
      ask(target) {
        const fresh = root.fresh();
        const inner = field(fresh, 'generateContentRequest');
        if (inner.present) inner.get('model').set(`models/${target.model.upstream}`);
        return {
          path: modelPath(target, 'countTokens'),
          body: relayedBody(fresh, target, { modelInBody: false }),
        };
      },
      estimate: (totalTokens) => ({ totalTokens }),
    });
  },
});

/** After an answer from another vendor, the conversation has thoughts that Gemini refuses and calls that it did not sign. */
function mendSignatures(root: JsonNode, target: BridgeTarget): void {
  const { notes, distrustSignatures } = target;
  if (
    !distrustSignatures &&
    !['functionCall', 'function_call', ENVELOPE_MARK].some((mark) => root.mentions(mark))
  )
    return;
  const contents = listOf(root.get('contents')).map((content) => ({
    content,
    parts: listOf(content.get('parts')),
  }));
  // An SDK may keep each chunk of a streamed answer as a content of its own.
  let answerHasCall = false;
  for (const { content, parts } of contents) {
    if (content.get('role').value !== 'model') answerHasCall = false;
    const foreign = parts.filter(
      (part) => isEnvelope(field(part, 'thoughtSignature').value) && !field(part, 'functionCall').present,
    );
    for (const part of foreign) part.remove();
    if (foreign.length > 0) notes.drop(EARLIER_REASONING);
    if (foreign.length > 0 && foreign.length === parts.length) content.remove();
    for (const part of parts) {
      const signature = field(part, 'thoughtSignature');
      const isCall = field(part, 'functionCall').present;
      const lacking = isCall && !answerHasCall && !signature.present && target.model.rules.signedCalls;
      if (lacking || (isCall && (isEnvelope(signature.value) || (distrustSignatures && signature.present))))
        signature.set(NO_SIGNATURE);
      else if (distrustSignatures) signature.remove();
      answerHasCall ||= isCall;
    }
  }
}
