import { createParser } from 'eventsource-parser';
import { ApiError, asApiError, type ErrorBody, errorOf, send } from '../api.ts';

export interface Prompt {
  token: string;
  model: string;
  system: string;
  text: string;
  maxTokens?: number;
  stream: boolean;
}

interface ExtraFields {
  latency?: number;
  cost?: { total_cost: number };
  unpriced?: boolean;
  applied_output_cap?: number;
  routing_info?: {
    provider: string;
    model: string;
    key?: string;
    is_fallback: boolean;
    primary_provider?: string;
    primary_model?: string;
  };
}

interface Message {
  content?: string | null;
  refusal?: string | null;
}

/** A whole completion, or one event of a stream. */
interface Chunk extends ErrorBody {
  choices?: { message?: Message; delta?: Message; finish_reason?: string | null }[];
  usage?: { prompt_tokens: number; completion_tokens: number } | null;
  extra_fields?: ExtraFields;
}

export interface Reply {
  state: 'running' | 'done' | 'stopped';
  requested: string;
  text: string;
  extra: ExtraFields;
  usage?: Chunk['usage'];
  finishReason?: string;
  /** Its row in the request log. */
  logId?: string;
  error?: ApiError;
}

/** `fetch` throws on any other header value, which would pass for a network failure. */
export const isToken = (text: string): boolean => /^[\x20-\x7e]+$/.test(text);

/** Reports the reply each time that it grows, and once more when it has ended. */
export async function sendPrompt(prompt: Prompt, signal: AbortSignal, report: (reply: Reply) => void) {
  const reply: Reply = { state: 'running', requested: prompt.model, text: '', extra: {} };
  report({ ...reply });

  function take({ choices, usage, extra_fields, error }: Chunk) {
    if (error) throw new ApiError(0, error.type ?? 'error', error.message ?? 'The stream failed.');
    const message = choices?.[0]?.delta ?? choices?.[0]?.message;
    reply.text += message?.content ?? message?.refusal ?? '';
    reply.finishReason = choices?.[0]?.finish_reason ?? reply.finishReason;
    reply.usage = usage ?? reply.usage;
    reply.extra = { ...reply.extra, ...extra_fields };
    report({ ...reply });
  }

  try {
    if (!isToken(prompt.token))
      throw new ApiError(0, 'invalid_token', 'A token has only ASCII characters. Paste it again.');
    const headers = { 'x-bf-vk': prompt.token, 'x-bf-send-back-cost': 'true' };
    const response = await send('api/playground', { method: 'POST', body: bodyOf(prompt), headers, signal });
    reply.logId = response.headers.get('inference-id') ?? undefined;
    if (!response.ok) throw await errorOf(response);
    if (response.headers.get('content-type')?.includes('event-stream')) await readEvents(response, take);
    else take(await response.json());
  } catch (error) {
    if (!signal.aborted) reply.error = asApiError(error);
  }
  report({ ...reply, state: signal.aborted ? 'stopped' : 'done' });
}

const bodyOf = ({ model, system, text, maxTokens, stream }: Prompt) => ({
  model,
  messages: [...(system ? [{ role: 'system', content: system }] : []), { role: 'user', content: text }],
  max_completion_tokens: maxTokens,
  // A stream's cost comes with its usage.
  ...(stream && { stream, stream_options: { include_usage: true } }),
});

async function readEvents(response: Response, take: (chunk: Chunk) => void): Promise<void> {
  let whole = false;
  const parser = createParser({
    onEvent({ data }) {
      if (data === '[DONE]') whole = true;
      else take(JSON.parse(data));
    },
  });
  await response.body
    ?.pipeThrough(new TextDecoderStream())
    .pipeTo(new WritableStream({ write: parser.feed }));
  if (!whole) throw new ApiError(0, 'stream_cut', 'The stream ended before the reply did.');
}
