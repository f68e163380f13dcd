import type { JsonObject } from '../base/json-text.ts';
import { asCount, childSpans } from '../base/json-text.ts';
import type { AsSent, BridgeTarget, CountCall, InferenceRequest, Recipient } from './protocol.ts';

/** A provider's free count of the tokens in a call that is about to be made. */

/** 0 if the reply holds no count. */
export function readCount({ unshown }: CountCall, reply: JsonObject): number {
  const counted = asCount(reply.input_tokens ?? reply.inputTokens ?? reply.totalTokens);
  return counted > 0 ? counted + unshown : 0;
}

const FIELDS = {
  anthropic: [
    'model',
    'messages',
    'system',
    'tools',
    'tool_choice',
    'thinking',
    'output_config',
    'output_format',
  ],
  responses: [
    'model',
    'input',
    'instructions',
    'tools',
    'tool_choice',
    'text',
    'reasoning',
    'parallel_tool_calls',
  ],
  gemini: ['contents', 'systemInstruction', 'system_instruction', 'tools'],
  bedrock: ['messages', 'system', 'toolConfig', 'additionalModelRequestFields'],
};

function only(json: string, names: string[], more = ''): string {
  const kept = childSpans(json).filter(({ key }) => names.includes(String(key)));
  return `{${more}${kept.map(({ start, end }) => json.slice(start, end)).join(',')}}`;
}

/** A counter may not be shown a response schema, say, which the model reads all the same. */
function bytesBeside(json: string, names: string[]): number {
  return childSpans(json)
    .filter(({ key }) => !names.includes(String(key)))
    .reduce((sum, { start, end }) => sum + Buffer.byteLength(json.slice(start, end)), 0);
}

export function hasCounter({ provider }: Recipient, wire: AsSent['wire']): boolean {
  if (wire === 'responses') return provider.entry.type === 'openai';
  return (
    wire === 'gemini' || wire === 'bedrock' || (wire === 'anthropic' && provider.vendor.family !== 'vertex')
  );
}

/** For a target that `hasCounter`. */
export function countCallOf(
  request: Partial<Pick<InferenceRequest, 'bridge'>>,
  target: BridgeTarget,
  wire: AsSent['wire'],
): CountCall | undefined {
  const bridge = request.bridge?.(target);
  if (!bridge || 'prepare' in bridge) return undefined;
  const { path, headers, body } = bridge;
  const json = String(body);
  const { family } = target.provider.vendor;
  // InvokeModel's counter takes the whole body.
  const isWhole = family === 'bedrock' && wire !== 'bedrock';
  const unshown = isWhole ? 0 : bytesBeside(json, FIELDS[wire as keyof typeof FIELDS]);
  if (family === 'bedrock') {
    const input =
      wire === 'bedrock'
        ? `{"converse":${only(json, FIELDS.bedrock)}}`
        : `{"invokeModel":{"body":"${Buffer.from(json).toString('base64')}"}}`;
    return { path: path.replace(/[^/]+$/, 'count-tokens'), body: `{"input":${input}}`, unshown };
  }
  if (wire === 'gemini') {
    const model = `"model":${JSON.stringify(`models/${target.model.upstream}`)},`;
    const hasMore = childSpans(json).some(({ key }) => /^(system|tools)/.test(String(key)));
    const counted =
      family === 'vertex' || !hasMore
        ? only(json, FIELDS.gemini)
        : `{"generateContentRequest":${only(json, FIELDS.gemini, model)}}`;
    return { path: path.replace(/:[^:]+$/, ':countTokens'), body: counted, unshown };
  }
  return wire === 'responses'
    ? { path: '/responses/input_tokens', body: only(json, FIELDS.responses), unshown }
    : { path: '/messages/count_tokens', headers, body: only(json, FIELDS.anthropic), unshown };
}
