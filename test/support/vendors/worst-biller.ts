import { answerIn, capIn, wireOf } from './real-names.ts';

/** A provider that bills the most that it may: a token for each byte, no cache hit, and all of the cap. */

export const [PNG_START, PDF_START] = [btoa('\x89PNG\r\n\x1a\n\0'), btoa('%PDF-1.7 ')];
export const PACKED_PDF_TOKENS = 60_000;

function tokensIn(value, name = '') {
  if (typeof value === 'object' && value !== null)
    return Object.entries(value).reduce((sum, [inner, item]) => sum + tokensIn(item, inner), 0);
  if (typeof value !== 'string' || /^(type|role|ttl|model|id|mimeType|media_type)$/.test(name)) return 0;
  const data = value.replace(/^data:[^,]*,/, '');
  if (data.startsWith(PNG_START)) return 4784;
  if (data.startsWith(PDF_START)) return PACKED_PDF_TOKENS;
  return /^https:/.test(value) ? Number.POSITIVE_INFINITY : Buffer.byteLength(value);
}

export function worstBiller({ window, maxOutput }) {
  const stored = new Map();
  let replies = 0;
  return (call) => {
    if (call.method === 'GET') return call.fail(404);
    const { body } = call;
    const { system, messages, tools, input, contents } = body.generateContentRequest ?? body;
    const shown =
      tokensIn([system, messages, tools, input, contents]) + (stored.get(body.previous_response_id) ?? 0);
    if (/count.?tokens|input_tokens/i.test(call.path))
      return call.json(200, { input_tokens: shown, totalTokens: shown });
    if (Number.isFinite(shown) && shown > window)
      return call.json(400, { error: { message: 'prompt is too long' } });

    const search = tools?.find?.(({ type }) => type?.startsWith('web_search'));
    const searches = search ? (search.max_uses ?? body.max_tool_calls ?? 1000) : 0;
    const [inputTokens, output] = [search ? window : Math.min(shown, window), capIn(call) ?? maxOutput];
    const id = `resp_${++replies}_${'x'.repeat(20)}`;
    stored.set(id, inputTokens + output);
    const written = call.raw.includes('"cache_control"') ? inputTokens : 0;
    const usage = {
      input_tokens: inputTokens - written,
      output_tokens: output,
      cache_creation_input_tokens: written,
      cache_creation: { ephemeral_1h_input_tokens: call.raw.includes('h"}') ? written : 0 },
      server_tool_use: { web_search_requests: searches },
    };
    const more = {
      anthropic: { usage },
      responses: { tool_usage: { web_search: { num_requests: searches } } },
    };
    answerIn(call, { id, counts: { input: inputTokens, cached: 0, output } }, more[wireOf(call)]);
  };
}
