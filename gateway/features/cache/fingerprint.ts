import { hash } from 'node:crypto';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, childSpans, minify } from '../../base/json-text.ts';
import { reparse } from '../../protocols/request-body.ts';

const TURNS: Record<string, string> = {
  chat: 'messages',
  anthropic: 'messages',
  bedrock: 'messages',
  gemini: 'contents',
  responses: 'input',
  completions: 'prompt',
};

/** Embedding models take about 8,000 tokens, and some cut off the rest without a word. */
const MAX_QUESTION_CHARACTERS = 8000;

const digest = (text: string, length: number) => hash('sha256', text).slice(0, length);

/** Every id begins with this, so that one cache key's entries can be found and purged. */
export const idPrefixOf = (cacheKey: string): string => digest(cacheKey, 12);

/** The order of the top-level fields, and white space, make no difference. The target stands in for the model. */
function idOf(cacheKey: string, variant: unknown, body: JsonNode): string {
  const text = minify(body.toText());
  const fields = childSpans(text)
    .filter(({ key }) => key !== 'model' && key !== 'fallbacks')
    .map(({ start, end }) => text.slice(start, end))
    .sort();
  return idPrefixOf(cacheKey) + digest(`${JSON.stringify([cacheKey, variant])}${fields}`, 40);
}

export const FINGERPRINT = import.meta.url;

/** Undefined for a thread, which can be continued only once, so that its first reply serves nobody else. */
export function exactId(body: Buffer, cacheKey: string, variant: unknown): string | undefined {
  const root = reparse(body);
  return root.get('thread').present ? undefined : idOf(cacheKey, variant, root);
}

export function questionOf(body: Buffer, wire: string | undefined, maxMessages: number): string | undefined {
  const question = takeQuestion(reparse(body), wire, maxMessages);
  return question && question.length <= MAX_QUESTION_CHARACTERS ? question : undefined;
}

/** Of all but the question. */
export function indexId(body: Buffer, cacheKey: string, variant: unknown, wire: string | undefined): string {
  const root = reparse(body);
  takeQuestion(root, wire, Number.POSITIVE_INFINITY);
  return idOf(cacheKey, variant, root);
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
function takeQuestion(body: JsonNode, wire: string | undefined, maxMessages: number): string | undefined {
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
