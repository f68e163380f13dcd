import { asCount, asObject, asObjects, asText, type JsonObject } from '../base/json-text.ts';
import type { ToolUses } from './usage.ts';

/** The tools that a provider runs and bills apart: how often a request may use them, and how often it did. */

/** The cap that Weir gives a request that sets none, while there is room for it. */
export const USUAL_MOST = { calls: 10, images: 4 };
/** OpenAI's web search fills at most this much of the window. */
const SEARCH_WINDOW = 128_000;
/** A large image of high quality, and its prompt. */
const IMAGE_TOKENS = { output: 6240, text: 1000 };
export const DEFAULT_IMAGE_MODEL = 'gpt-image-1';

export interface HostedTools {
  most: ToolUses;
  /** Charged unless the reply counts. */
  assumed?: ToolUses;
  imageModel?: string;
  /** Set where results join the prompt, which the model then reads again. */
  loop?: ToolLoop;
  /** Claude may first summarise the conversation, which is billed as a call of its own. */
  compacts?: boolean;
}

export interface ToolLoop {
  calls: number;
  /** The most that all results add. Default: whatever the window holds. */
  resultTokens?: number;
  /** Set if the request names no cap, so Weir sets one, and may lower it to this. */
  leastCalls?: 0 | 1;
}

const imageTokens = (images: number): ToolUses => ({
  imageToolOutput: images * IMAGE_TOKENS.output,
  imageToolText: images * IMAGE_TOKENS.text,
});

const RESPONSES_TOOLS = /^((web|x|file)_search|code_interpreter|image_generation|mcp|shell$)/;

/** `searchIsOptional`: the client offers a web search by default, and works without one. */
export function responsesTools(
  { tools, input, max_tool_calls, tool_choice }: JsonObject,
  searchIsOptional = false,
): HostedTools | undefined {
  const added = asObjects(input).flatMap((item) => asObjects(item.tools));
  const run = [...asObjects(tools), ...added].filter(
    ({ type, environment }) =>
      RESPONSES_TOOLS.test(asText(type)) &&
      (type !== 'shell' || asText(asObject(environment).type).startsWith('container')),
  );
  if (run.length === 0) return undefined;
  const stated = asCount(max_tool_calls) || undefined;
  const calls =
    stated ?? (run.some(({ type }) => type === 'image_generation') ? USUAL_MOST.images : USUAL_MOST.calls);
  const onlySearches = run.every(({ type }) => asText(type).startsWith('web_search'));
  const onlyDraws = run.every(({ type }) => type === 'image_generation');
  const canDrop =
    onlySearches &&
    searchIsOptional &&
    (tool_choice ?? 'auto') === 'auto' &&
    !run.some((tool) => added.includes(tool));
  const resultTokens = onlySearches ? SEARCH_WINDOW : onlyDraws ? calls * IMAGE_TOKENS.output : undefined;
  const hosted: HostedTools = {
    most: {},
    loop: { calls, resultTokens, leastCalls: stated ? undefined : canDrop ? 0 : 1 },
  };
  for (const { type, model, container } of run) {
    if (/^(web|x)_search/.test(asText(type))) hosted.most.webSearch = calls;
    else if (type === 'file_search') hosted.most.fileSearch = calls;
    else if (type === 'code_interpreter' && typeof container !== 'string') hosted.most.codeSession = 1;
    else if (type === 'image_generation') {
      Object.assign(hosted.most, imageTokens(calls));
      hosted.imageModel = asText(model).slice(0, 200) || DEFAULT_IMAGE_MODEL;
    }
  }
  return hosted;
}

/** The same tools under a lower cap. */
export function withCalls(hosted: HostedTools, calls: number): HostedTools | undefined {
  const { loop, most } = hosted;
  if (!loop || calls >= loop.calls) return hosted;
  const scaled = Object.entries(most).map(([use, count]) => [
    use,
    use === 'codeSession' ? count : Math.ceil((count * calls) / loop.calls),
  ]);
  return calls === 0 ? undefined : { ...hosted, most: Object.fromEntries(scaled), loop: { ...loop, calls } };
}

export function responsesToolUses({ output, tool_usage, usage }: JsonObject): ToolUses | undefined {
  const calls = asObjects(output).filter(
    ({ type }) => type !== 'message' && type !== 'reasoning' && type !== 'function_call',
  );
  if (calls.length === 0 && !tool_usage) return undefined;
  const ofType = (wanted: string) => calls.filter(({ type }) => type === wanted);
  const { web_search, image_gen } = asObject(tool_usage);
  const searches =
    asObject(web_search).num_requests ??
    asObject(asObject(usage).server_side_tool_usage_details).web_search_calls;
  const image = asObject(image_gen);
  const imageToolInput = asCount(asObject(image.input_tokens_details).image_tokens);
  const uses: ToolUses = {
    // Opening a page is a call too, but is not billed.
    webSearch: asCount(
      searches ??
        ofType('web_search_call').filter(({ action }) => (asObject(action).type ?? 'search') === 'search')
          .length,
    ),
    fileSearch: ofType('file_search_call').length,
    codeSession: new Set(ofType('code_interpreter_call').map(({ container_id }) => container_id)).size,
    ...(asCount(image.output_tokens) > 0
      ? {
          imageToolOutput: asCount(image.output_tokens),
          imageToolInput,
          imageToolText: Math.max(0, asCount(image.input_tokens) - imageToolInput),
        }
      : imageTokens(ofType('image_generation_call').length)),
  };
  return Object.values(uses).some(Boolean) ? uses : undefined;
}

const ONE_SEARCH: HostedTools = { most: { webSearch: 1 }, assumed: { webSearch: 1 } };

/** Chat Completions searches once, and does not say so in its usage. */
export const chatTools = ({ web_search_options }: JsonObject): HostedTools | undefined =>
  web_search_options ? ONE_SEARCH : undefined;

export function messagesTools({
  tools,
  mcp_servers,
  context_management,
  compaction,
}: JsonObject): HostedTools | undefined {
  const run = asObjects(tools).filter(({ type }) =>
    /^(web_search|web_fetch|code_execution|mcp_toolset|tool_search)/.test(asText(type)),
  );
  const compacts =
    Boolean(compaction) ||
    asObjects(asObject(context_management).edits).some(({ type }) => asText(type).startsWith('compact'));
  if (run.length === 0 && !mcp_servers) return compacts ? { most: {}, compacts } : undefined;
  const usesOf = (some: JsonObject[]) =>
    some.reduce((sum, { max_uses }) => sum + (asCount(max_uses) || USUAL_MOST.calls), 0);
  const ofType = (pattern: RegExp) => run.filter(({ type }) => pattern.test(asText(type)));
  const web = ofType(/^web_/);
  const onlyWeb = web.length === run.length && !mcp_servers;
  const loop: ToolLoop = {
    // Anthropic pauses a turn after ten rounds of its own tools.
    calls: onlyWeb ? Math.min(usesOf(web), USUAL_MOST.calls) : USUAL_MOST.calls,
    // A search for tools finds only those that the request has.
    resultTokens: ofType(/^tool_search/).length === run.length && !mcp_servers ? 0 : undefined,
    leastCalls:
      onlyWeb && web.every(({ max_uses }) => !asCount(max_uses)) && web.length === 1 ? 1 : undefined,
  };
  return { most: { webSearch: usesOf(ofType(/^web_search/)) }, loop, compacts };
}

/** Gemini takes no cap on them. What its search finds is not billed as input. */
export function geminiTools({ tools }: JsonObject): HostedTools | undefined {
  const names = asObjects([tools].flat()).flatMap((tool) => Object.keys(tool));
  const searches = names.some((name) => /^(google_?search|enterprise_?web_?search)/i.test(name));
  const reads = names.some((name) => /^(url_?context|code_?execution|file_?search|retrieval)/i.test(name));
  if (!searches && !reads) return undefined;
  return {
    most: { webSearch: searches ? USUAL_MOST.calls : 0 },
    loop: reads ? { calls: USUAL_MOST.calls } : undefined,
  };
}
