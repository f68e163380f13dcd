import { asCount, asObject, asObjects, asText, type JsonObject } from '../base/json-text.ts';
import type { ToolUses } from './usage.ts';

/** The tools that a provider runs and bills apart: how often a request may use them, and how often it did. */

/** What is held for a request that sets no cap of its own. */
const USUAL_MOST = { calls: 10, images: 4 };
/** A large image of high quality, and its prompt. */
const IMAGE_TOKENS = { output: 6240, text: 1000 };
const DEFAULT_IMAGE_MODEL = 'gpt-image-1';

export interface HostedTools {
  most: ToolUses;
  /** Charged unless the reply counts. */
  assumed?: ToolUses;
  imageModel?: string;
}

const imageTokens = (images: number): ToolUses => ({
  imageToolOutput: images * IMAGE_TOKENS.output,
  imageToolText: images * IMAGE_TOKENS.text,
});

export function responsesTools({ tools, max_tool_calls }: JsonObject): HostedTools | undefined {
  const stated = asCount(max_tool_calls) || undefined;
  const calls = stated ?? USUAL_MOST.calls;
  const hosted: HostedTools = { most: {} };
  for (const { type, model, container } of asObjects(tools)) {
    if (/^(web|x)_search/.test(asText(type))) hosted.most.webSearch = calls;
    else if (type === 'file_search') hosted.most.fileSearch = calls;
    else if (type === 'code_interpreter' && typeof container !== 'string') hosted.most.codeSession = 1;
    else if (type === 'image_generation') {
      Object.assign(hosted.most, imageTokens(stated ?? USUAL_MOST.images));
      hosted.imageModel = asText(model).slice(0, 200) || DEFAULT_IMAGE_MODEL;
    }
  }
  return Object.keys(hosted.most).length > 0 ? hosted : undefined;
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

export function messagesTools({ tools }: JsonObject): HostedTools | undefined {
  const searching = asObjects(tools).filter(({ type }) => asText(type).startsWith('web_search'));
  const webSearch = searching.reduce((sum, { max_uses }) => sum + (asCount(max_uses) || USUAL_MOST.calls), 0);
  return webSearch > 0 ? { most: { webSearch } } : undefined;
}

export function geminiTools({ tools }: JsonObject): HostedTools | undefined {
  const names = asObjects([tools].flat()).flatMap((tool) => Object.keys(tool));
  return names.some((name) => /^(google_?search|enterprise_?web_?search)/i.test(name))
    ? { most: { webSearch: USUAL_MOST.calls } }
    : undefined;
}
