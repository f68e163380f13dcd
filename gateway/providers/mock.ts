import { randomUUID } from 'node:crypto';
import type { DeclaredModel } from '../../crds/schema/provider.ts';
import type { Transport } from './transport.ts';

/** A pretend price, so that Budgets can be tried out. */
export const MOCK_MODEL = {
  name: 'echo',
  maxOutputTokens: 256,
  price: { input: 1, output: 2 },
} satisfies DeclaredModel;

const INTRODUCTION = "This is Weir's mock provider, not a real model. You said: ";

interface MockRequest {
  model: string;
  messages: { role: string; content?: unknown }[];
  stream?: boolean;
  max_tokens?: number;
  max_completion_tokens?: number;
  /** Set by `shortenForMock`. */
  promptTokens?: number;
}

/** A Chat Completions server inside the process. Its answers take the same path as a real provider's. */
export const mockTransport: Transport = ({ body }, listener) => {
  const request: MockRequest = JSON.parse(String(body));
  const pieces = answer(request);
  let next: NodeJS.Immediate | undefined = setImmediate(() => {
    listener.onStart(200, { 'content-type': request.stream ? 'text/event-stream' : 'application/json' });
    send();
  });
  // An answer is a few kilobytes at most, so there is nothing to gain by pausing it.
  function send(): void {
    if (!next) return;
    const piece = pieces.shift();
    next = piece === undefined ? undefined : setImmediate(send);
    if (piece === undefined) listener.onEnd();
    else listener.onData(Buffer.from(piece));
  }
  const abort = () => {
    clearImmediate(next);
    next = undefined;
  };
  return { sent: true, pause() {}, resume() {}, abort };
};

function answer(request: MockRequest): string[] {
  const cap = Math.min(
    request.max_completion_tokens ?? request.max_tokens ?? Number.POSITIVE_INFINITY,
    MOCK_MODEL.maxOutputTokens,
  );
  const said = saidIn(request);
  const allWords = `${INTRODUCTION}${said}`.match(/\s*\S+/g) ?? [];
  const words = allWords.slice(0, cap);
  const finish_reason = words.length < allWords.length ? 'length' : 'stop';
  const prompt_tokens = request.promptTokens ?? promptTokensOf(request);
  const usage = {
    prompt_tokens,
    completion_tokens: words.length,
    total_tokens: prompt_tokens + words.length,
  };
  const head = {
    id: `chatcmpl-mock-${randomUUID()}`,
    created: Math.floor(Date.now() / 1000),
    model: request.model,
  };

  if (!request.stream) {
    const message = { role: 'assistant', content: words.join(''), refusal: null };
    return [
      JSON.stringify({
        ...head,
        object: 'chat.completion',
        choices: [{ index: 0, message, finish_reason }],
        usage,
      }),
    ];
  }
  const event = (fields: object) =>
    `data: ${JSON.stringify({ ...head, object: 'chat.completion.chunk', ...fields })}\n\n`;
  const delta = (delta: object, finish_reason: string | null = null) =>
    event({ choices: [{ index: 0, delta, finish_reason }] });
  return [
    delta({ role: 'assistant', content: '' }),
    ...words.map((content) => delta({ content })),
    delta({}, finish_reason),
    event({ choices: [], usage }),
    'data: [DONE]\n\n',
  ];
}

const saidIn = ({ messages }: MockRequest) =>
  textOf(messages.findLast(({ role }) => role === 'user')?.content).slice(0, 2000);

const promptTokensOf = ({ messages }: MockRequest) =>
  messages.reduce((sum, { content }) => sum + 1 + Math.ceil(textOf(content).length / 4), 0);

/** A small body with the same answer, since the mock runs on the main thread. */
export function shortenForMock(body: string): string {
  const request: MockRequest = JSON.parse(body);
  const { model, stream, max_tokens, max_completion_tokens } = request;
  const messages = [{ role: 'user', content: saidIn(request) }];
  return JSON.stringify({
    model,
    stream,
    max_tokens,
    max_completion_tokens,
    messages,
    promptTokens: promptTokensOf(request),
  });
}

function textOf(content: unknown): string {
  if (typeof content === 'string') return content;
  return Array.isArray(content)
    ? content.map((part) => (typeof part?.text === 'string' ? part.text : '')).join(' ')
    : '';
}
