import { asText, type JsonObject } from '../../base/json-text.ts';
import type { ReasoningPart } from '../neutral/conversation.ts';
import { CLAUDE, openReasoning, sealReasoning } from '../neutral/signatures.ts';

/** Signed reasoning in Chat Completions, in the `reasoning_details` list that OpenRouter and Bifrost use. */

export const CLAUDE_FORMAT = 'anthropic-claude-v1';
/** Marks the reasoning that Weir wrote, so that it can be kept from providers that would refuse it. */
export const OWN_DETAIL_ID = 'rd_weir';

export function writeDetails(parts: readonly ReasoningPart[], id?: string) {
  const details = parts.map((part, index) => {
    const { text, signature } = part;
    const claude = signature?.issuer === CLAUDE;
    const token = signature && sealReasoning(part, CLAUDE);
    const content = signature?.redacted
      ? { type: 'reasoning.encrypted', data: token }
      : { type: 'reasoning.text', text, signature: token };
    return { ...content, format: claude ? CLAUDE_FORMAT : 'unknown', id, index };
  });
  return details.length > 0 ? details : undefined;
}

/** Also reads LiteLLM's `thinking_blocks`, which are Claude's own blocks. */
export function readDetail({
  type,
  format,
  text,
  summary,
  thinking,
  signature,
  data,
}: JsonObject): ReasoningPart {
  const claude = format === CLAUDE_FORMAT || type === 'thinking' || type === 'redacted_thinking';
  const native = { issuer: claude ? CLAUDE : `chat ${asText(format)}`, redacted: typeof data === 'string' };
  return openReasoning(asText(text ?? summary ?? thinking), asText(signature ?? data), native);
}
