import type { JsonNode } from '../../base/json-node.ts';
import type { JsonObject } from '../../base/json-text.ts';
import { asObject, asObjects, asText } from '../../base/json-text.ts';
import { claudeThinkingIn } from '../anthropic/thinking.ts';
import { chatRequest } from '../chat-request.ts';
import { dropField } from '../fit-params.ts';
import { InputMeter } from '../input-meter.ts';
import { findNamed } from '../named/find-named.ts';
import { CallIds } from '../neutral/call-ids.ts';
import { mimeOfFormat } from '../neutral/media.ts';
import { CLAUDE, isEnvelope } from '../neutral/signatures.ts';
import { EARLIER_REASONING } from '../notes.ts';
import type { BridgeTarget, Endpoint } from '../protocol.ts';
import { relayedBody, relayedReplies } from '../relayed.ts';
import { readJsonBody, readModels, refuseAmbiguity, requireList } from '../request-body.ts';
import { tiersOf } from '../usage.ts';
import { converseCodec } from './codec.ts';
import { bedrockProtocol } from './errors.ts';
import { fitConverse } from './fit.ts';
import { readConverseRequest } from './read-request.ts';
import { converseWriter } from './write-reply.ts';
import { callIdsOf, conversePath, issuerOf } from './write-request.ts';

export const converseEndpoint = (model: string, stream: boolean): Endpoint => ({
  protocol: bedrockProtocol,
  parse(body) {
    const root = readJsonBody(body, ['model', 'messages', 'inferenceConfig', 'additionalModelRequestFields']);
    const meter = new InputMeter();
    for (const [turn, message] of requireList(root.get('messages'), 'Give a list of messages.').entries()) {
      meter.turn = turn;
      for (const block of asObjects(asObject(message).content))
        for (const inner of [block, ...asObjects(asObject(block.toolResult).content)])
          measureBlock(inner, meter);
    }
    if (asObjects(asObject(root.get('toolConfig').value).tools).some(({ systemTool }) => systemTool))
      meter.link(false);
    refuseAmbiguity(root.get('inferenceConfig'), ['maxTokens']);
    const extra = root.get('additionalModelRequestFields');
    const secondCap = [extra, extra.get('inferenceConfig')].flatMap((node) =>
      node
        .names()
        .filter((name) => /^max_?(new_|completion_|gen_)?(tokens|len)/i.test(name))
        .map((name) => node.get(name)),
    );
    secondCap[0]?.fail('Write the output cap as inferenceConfig.maxTokens, where Budgets see it.');

    const facts = {
      type: 'chat_completion',
      ...readModels(root, model),
      ...findNamed(root, { hasOutsideFiles: true }),
      stream,
      outputCap: root.get('inferenceConfig').get('maxTokens').integer(1),
      choices: 1,
      tiers: tiersOf(
        root.get('serviceTier').get('type').value,
        extra.get('speed').value ?? root.get('performanceConfig').get('latency').value,
      ),
      hasTools: root.get('toolConfig').present,
      ...meter.measure(body),
    };
    return chatRequest(facts, {
      wire: 'bedrock',
      root,
      capField: 'inferenceConfig.maxTokens',
      ...claudeThinkingIn(asObject(extra.value)),
      relay(fresh, target) {
        const mayBeForeign = ['"toolUse"', '"reasoningContent"'].some((mark) => fresh.mentions(mark));
        const unsigned = mayBeForeign && mendHistory(fresh, target);
        fitConverse(fresh, target, unsigned);
        return {
          path: conversePath(target, stream),
          body: relayedBody(fresh, target, { modelInBody: false }),
          ...relayedReplies(converseCodec, target),
        };
      },
      read: (fresh, notes) => ({ conversation: readConverseRequest(fresh, notes), writer: converseWriter() }),
    });
  },
});

function measureBlock(block: JsonObject, meter: InputMeter): void {
  for (const kind of ['image', 'document', 'video', 'audio']) {
    if (!block[kind]) continue;
    const { format, source } = asObject(block[kind]);
    const mime = mimeOfFormat(asText(format)) ?? kind;
    if (asObject(source).s3Location) meter.link(mime.startsWith('image'));
    else meter.data(asObject(source).bytes, kind === 'audio' || kind === 'video' ? kind : mime);
  }
}

/** After an answer from another vendor, the conversation holds reasoning that this model would refuse. Gives whether the tool loop is left without any. */
function mendHistory(root: JsonNode, target: BridgeTarget): boolean {
  const { notes, distrustSignatures } = target;
  const ids = new CallIds(callIdsOf(target));
  const round = { called: false, signed: false };
  for (const message of root.get('messages').items()) {
    const blocks = message.get('content').items();
    if (message.get('role').value === 'user' && !blocks.some((block) => block.get('toolResult').present))
      round.called = round.signed = false;
    let removed = 0;
    for (const block of blocks) {
      const [call, result] = [block.get('toolUse'), block.get('toolResult')];
      ids.mend('call', asObject(call.value).toolUseId, () => call.get('toolUseId'));
      ids.mend('result', asObject(result.value).toolUseId, () => result.get('toolUseId'));
      round.called ||= block.get('toolUse').present;
      const reasoning = block.get('reasoningContent');
      if (!reasoning.present) continue;
      const proof =
        reasoning.get('redactedContent').value ?? reasoning.get('reasoningText').get('signature').value;
      if (distrustSignatures || isEnvelope(proof) || (!proof && issuerOf(target) === CLAUDE)) {
        block.remove();
        notes.drop(EARLIER_REASONING);
        if (++removed === blocks.length) message.remove();
      } else round.signed = true;
    }
  }
  const thinking = root.get('additionalModelRequestFields').get('thinking');
  const unsigned = round.called && !round.signed;
  if (unsigned && asObject(thinking.value).type === 'enabled') dropField(thinking, target);
  return unsigned;
}
