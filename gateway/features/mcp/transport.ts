import { StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { type Dispatcher, fetch, type RequestInit as UndiciRequestInit } from 'undici';

const MAX_REPLY_BYTES = 16 * 2 ** 20;
/** The SDK hands a request's headers down to `fetch`, and nothing else of ours. This one is never sent. */
const CALL_HEADER = 'x-weir-call';

type Calls = Map<string | null | undefined, AbortController>;
type Send = StreamableHTTPClientTransport['send'];

/** With the Provider's authorities and the gateway's proxy, and a bound on what a server can make us hold. */
function boundedFetch(dispatcher: Dispatcher, calls: Calls) {
  return async (url: string | URL, init?: RequestInit): Promise<Response> => {
    const sent = new Headers(init?.headers);
    // Weir wants no stream of a server's own messages, and this is how a server says that it has none.
    if (init?.method === 'GET' && !sent.has('last-event-id')) return new Response(null, { status: 405 });
    const call = calls.get(sent.get(CALL_HEADER));
    sent.delete(CALL_HEADER);
    const { body, status, headers } = await fetch(url, {
      ...init,
      headers: [...sent],
      dispatcher,
    } as UndiciRequestInit);
    let size = 0;
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, controller) {
        size += chunk.length;
        if (size > MAX_REPLY_BYTES) throw new Error(`Its reply is over ${MAX_REPLY_BYTES / 2 ** 20} MB.`);
        controller.enqueue(chunk);
      },
    });
    // The SDK would wait out its timeout for an answer whose stream has broken.
    body?.pipeTo(writable).catch((cause) => cause instanceof Error && call?.abort(cause));
    return new Response(body && readable, { status, headers: [...headers] });
  };
}

/** Ties each stream to its own call: when either ends badly, so does the other, and no third. */
export class Transport extends StreamableHTTPClientTransport {
  readonly #calls: Calls;
  #count = 0;

  constructor(url: string, headers: Record<string, string>, agent: Dispatcher) {
    const calls: Calls = new Map();
    super(new URL(url), {
      requestInit: { headers },
      fetch: boundedFetch(agent, calls),
      redirectPolicy: 'same-origin',
    });
    this.#calls = calls;
  }

  /** `ask` has to send the headers that it is given. */
  async during<T>(call: AbortController, ask: (headers: Record<string, string>) => Promise<T>): Promise<T> {
    const id = String(++this.#count);
    this.#calls.set(id, call);
    try {
      return await ask({ [CALL_HEADER]: id });
    } finally {
      this.#calls.delete(id);
    }
  }

  /** In the 2025 protocol the SDK only tells the server of a cancellation, and leaves the stream open. */
  override send(message: Parameters<Send>[0], options?: Parameters<Send>[1]): Promise<void> {
    const call = this.#calls.get(options?.headers?.[CALL_HEADER]);
    return super.send(message, call ? { ...options, requestSignal: call.signal } : options);
  }
}
