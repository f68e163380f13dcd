import type { JsonNode } from '../../base/json-node.ts';
import { Raw } from '../../base/json-text.ts';
import type { BridgeTarget } from '../protocol.ts';
import type { CacheMark, Conversation, OptionSet, Part } from './conversation.ts';

/** Prompt caching: the marks in each form that clients write, and those that Weir adds. */

/** Claude refuses more. */
const MAX_MARKS = 4;
/** Without a bound, marks between nothing but reasoning would take quadratic time. */
const MARK_REACH = 100;

interface Markable {
  type?: string;
  cache?: CacheMark;
}

export function readCacheControl(holder: JsonNode): CacheMark | undefined {
  const [control, breakpoint] = [holder.get('cache_control'), holder.get('prompt_cache_breakpoint')];
  control.ignore('type');
  if (control.present) return { ttl: control.get('ttl').text() };
  if (!breakpoint.present) return undefined;
  return {
    ttl: breakpoint.get('ttl').value === '12h' ? '1h' : undefined,
    breakpoint: breakpoint.rawObject(),
  };
}

/** What OpenAI's requests say of caching as a whole. */
export function readCacheOptions(root: JsonNode, options: OptionSet): void {
  const [key, retention, more] = ['key', 'retention', 'options'].map((name) =>
    root.get(`prompt_cache_${name}`),
  ) as [JsonNode, JsonNode, JsonNode];
  options.set('cache', readCacheControl(root), root.get('cache_control'));
  options.set('cacheKey', key.text(), key);
  options.set('cacheRetention', retention.text(), retention);
  options.set('cacheOptions', more.rawObject(), more);
}

export function writeCacheOptions(options: OptionSet, { provider: { vendor } }: BridgeTarget) {
  const takesKey = vendor.hostsOpenAi || vendor.takes?.includes('prompt_cache_key');
  const more = vendor.hostsOpenAi ? options.take('cacheOptions') : undefined;
  return {
    prompt_cache_key: takesKey ? options.take('cacheKey') : undefined,
    prompt_cache_retention: vendor.hostsOpenAi ? options.take('cacheRetention') : undefined,
    prompt_cache_options: more && new Raw(more),
  };
}

export const cacheControl = (mark: CacheMark | undefined) => mark && { type: 'ephemeral', ttl: mark.ttl };

/** Puts a mark that stands after some parts, or on a whole message, on the last of them that can bear one. */
export function markLast(parts: readonly Markable[], mark: CacheMark | undefined): void {
  const last = mark && parts.slice(-MARK_REACH).findLast(({ type }) => type !== 'reasoning');
  if (last) last.cache = mark;
}

/** In the order in which a provider reads them. */
export const markedParts = ({ tools, system, turns }: Conversation): Markable[] =>
  [...tools, ...system, ...turns.flatMap(({ parts }) => parts.flatMap(withInner))].filter(
    (part: Markable) => part.cache,
  );

const withInner = (part: Part): Markable[] =>
  part.type === 'tool-result' ? [...part.content, part] : [part];

/** For a provider that caches only up to a mark. */
export function placeCacheMarks(conversation: Conversation, target: BridgeTarget): void {
  const { options, turns } = conversation;
  const { provider, model, notes } = target;
  const needsMarks = (model.rules.cachePoints ?? 'none') !== 'none';
  if (!needsMarks && !provider.vendor.cacheControl) return;
  const whole = options.take('cache');
  // Only Anthropic's own API has a mark for the whole request.
  const staysWhole = whole !== undefined && provider.vendor.family === 'anthropic';
  if (!staysWhole) {
    markLast(turns.at(-1)?.parts ?? [], whole);
    options.discard('cache');
  }
  if (needsMarks && !whole && markedParts(conversation).length === 0 && provider.entry.promptCache !== 'off')
    addMarks(conversation, target);

  const marked = markedParts(conversation);
  // The first is what conversations share, and the last are what the next turn reads.
  for (const extra of marked.splice(1, Math.max(0, marked.length - MAX_MARKS + Number(staysWhole)))) {
    extra.cache = undefined;
    notes.change('cache_control');
  }
  // A longer lifetime may not follow a shorter one.
  const lastLong =
    whole?.ttl === '1h' ? marked.length : marked.findLastIndex(({ cache }) => cache?.ttl === '1h');
  for (const part of marked.slice(0, Math.max(0, lastLong))) {
    if (part.cache?.ttl !== '1h') notes.change('cache_control');
    part.cache = { ttl: '1h' };
  }
}

function addMarks({ options, tools, system, turns }: Conversation, { model }: BridgeTarget): void {
  const goesOn =
    tools.length > 0 ||
    turns.slice(0, -1).some(({ role }) => role === 'assistant') ||
    options.peek('cacheKey');
  // Writing to the cache costs extra, which a one-off request would never earn back.
  if (!goesOn || options.peek('cacheOptions')?.includes('"explicit"')) return;
  options.take('cacheKey');
  const marksAll = model.rules.cachePoints === 'all';
  markLast(system.length > 0 || !marksAll ? system : tools, {});
  // Where the previous request ended too, since the provider looks back only 20 blocks from a mark.
  for (const { parts } of turns.filter(({ role }) => role === 'user').slice(-2))
    if (marksAll || parts.every(({ type }) => type === 'text')) markLast(parts, {});
}
