import { hash } from 'node:crypto';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, childSpans, minify } from '../../base/json-text.ts';

const TURNS: Record<string, string> = {
  chat: 'messages',
  anthropic: 'messages',
  bedrock: 'messages',
  gemini: 'contents',
  responses: 'input',
  completions: 'prompt',
};

const digest = (text: string, length: number) => hash('sha256', text).slice(0, length);

/** Every id begins with this, so that one cache key's entries can be found and purged. */
export const idPrefixOf = (cacheKey: string): string => digest(cacheKey, 12);

/** The order of the top-level fields, and white space, make no difference. The target stands in for the model. */
export function idOf(cacheKey: string, variant: unknown, body: JsonNode): string {
  const text = minify(body.toText());
  const fields = childSpans(text)
    .filter(({ key }) => key !== 'model' && key !== 'fallbacks')
    .map(({ start, end }) => text.slice(start, end))
    .sort();
  return idPrefixOf(cacheKey) + digest(`${JSON.stringify([cacheKey, variant])}${fields}`, 40);
}

/** Whatever else a part holds would be missing from the id. */
function plainTextOf(part: unknown): unknown {
  const { type: _type, cache_control: _hint, text, ...more } = asObject(part);
  return Object.keys(more).length === 0 ? text : undefined;
}

/**
 * Takes the text of the last turn out of `body`, if that is a user's and only text. It alone is compared
 * by meaning: all that is left must be equal.
 */
export function takeQuestion(
  body: JsonNode,
  wire: string | undefined,
  maxMessages: number,
): string | undefined {
  const name = TURNS[wire ?? ''];
  if (!name) return undefined;
  let content = body.get(name);
  if (Array.isArray(content.value) && wire !== 'completions') {
    const spoken = content.value.filter(
      (turn) => !['system', 'developer'].includes(String(asObject(turn).role)),
    );
    const last = asObject(content.value.at(-1));
    if (spoken.length > maxMessages || (last.role ?? (wire === 'gemini' && 'user')) !== 'user')
      return undefined;
    content = content.item(content.value.length - 1).get(wire === 'gemini' ? 'parts' : 'content');
  }
  const texts = Array.isArray(content.value) ? content.value.map(plainTextOf) : [content.value];
  if (!texts.every((text) => typeof text === 'string')) return undefined;
  content.set('');
  return texts.join('\n').trim() || undefined;
}
