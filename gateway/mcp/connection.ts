import {
  type CallToolResult,
  Client,
  SdkHttpError,
  StreamableHTTPClientTransport,
  type Tool,
} from '@modelcontextprotocol/client';
import { type Dispatcher, fetch, type RequestInit as UndiciRequestInit } from 'undici';
import type { Provider, ProviderKey } from '../providers/provider.ts';

const MAX_REPLY_BYTES = 16 * 2 ** 20;

export interface Place {
  server: Provider;
  key: ProviderKey;
  agent: Dispatcher;
  version: string;
}

/** With the Provider's authorities and the gateway's proxy, and a bound on what a server can make us hold. */
function boundedFetch(dispatcher: Dispatcher, onBroken: (cause: Error) => void) {
  return async (url: string | URL, init?: RequestInit): Promise<Response> => {
    // Weir wants no stream of a server's own messages, and this is how a server says that it has none.
    if (init?.method === 'GET' && !new Headers(init.headers).has('last-event-id'))
      return new Response(null, { status: 405 });
    const headers = [...new Headers(init?.headers)];
    const {
      body,
      status,
      headers: replyHeaders,
    } = await fetch(url, { ...init, headers, dispatcher } as UndiciRequestInit);
    let size = 0;
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, controller) {
        size += chunk.length;
        if (size > MAX_REPLY_BYTES) throw new Error(`Its reply is over ${MAX_REPLY_BYTES / 2 ** 20} MB.`);
        controller.enqueue(chunk);
      },
    });
    // The SDK would wait out its timeout for an answer whose stream has broken.
    body
      ?.pipeTo(writable)
      .catch((cause) => cause instanceof Error && !init?.signal?.aborted && onBroken(cause));
    return new Response(body && readable, { status, headers: [...replyHeaders] });
  };
}

/** One session with one MCP server. */
export class Connection {
  readonly #client: Client;
  readonly #transport: StreamableHTTPClientTransport;
  readonly #broken = new AbortController();
  #connected: Promise<void> | undefined;

  constructor({ server, key, agent, version }: Place) {
    const { headers, mcp } = server.entry;
    const login =
      key.credential &&
      (mcp?.credentialHeader
        ? { [mcp.credentialHeader.toLowerCase()]: key.credential }
        : { authorization: `Bearer ${key.credential}` });
    this.#transport = new StreamableHTTPClientTransport(new URL(key.entry.baseUrl), {
      requestInit: { headers: { 'user-agent': 'weir', ...headers, ...login } },
      fetch: boundedFetch(agent, (cause) => this.#broken.abort(cause)),
      redirectPolicy: 'same-origin',
    });
    this.#client = new Client(
      { name: 'weir', version },
      { versionNegotiation: { mode: 'auto' }, logger: {} },
    );
  }

  get usable(): boolean {
    return !this.#broken.signal.aborted;
  }

  async tools(signal: AbortSignal, timeout: number): Promise<Tool[]> {
    return (
      await this.#ask(signal, timeout, (options) =>
        this.#client.listTools(undefined, { ...options, cacheMode: 'bypass' }),
      )
    ).tools;
  }

  call(
    tool: Tool,
    args: Record<string, unknown>,
    signal: AbortSignal,
    timeout: number,
  ): Promise<CallToolResult> {
    // Its output is for the caller to check, and a server's schema is not ours to compile.
    const toolDefinition = { ...tool, outputSchema: undefined };
    return this.#ask(signal, timeout, (options) =>
      this.#client.callTool({ name: tool.name, arguments: args }, { ...options, toolDefinition }),
    );
  }

  /** The server has forgotten the session, and so has not run the call. */
  static isLostSession(error: unknown): boolean {
    return error instanceof SdkHttpError && (error.status === 404 || error.status === 400);
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => void this.#client.close(), 1000).unref();
    await this.#transport.terminateSession().catch(() => {});
    await this.#client.close().catch(() => {});
    clearTimeout(timer);
  }

  async #ask<T>(
    given: AbortSignal,
    timeout: number,
    ask: (options: { signal: AbortSignal; timeout: number }) => Promise<T>,
  ): Promise<T> {
    const signal = AbortSignal.any([given, this.#broken.signal]);
    const aborted = Promise.withResolvers<never>();
    const onAbort = () => aborted.reject(signal.reason);
    signal.throwIfAborted();
    signal.addEventListener('abort', onAbort);
    // Others may be waiting for it too, so one caller's leaving does not end it.
    this.#connected ??= this.#client
      .connect(this.#transport, { timeout })
      .catch((error) => this.#broken.abort(error));
    try {
      await Promise.race([this.#connected, aborted.promise]);
      return await Promise.race([ask({ signal, timeout }), aborted.promise]);
    } catch (error) {
      if (Connection.isLostSession(error)) this.#broken.abort(error);
      throw error;
    } finally {
      signal.removeEventListener('abort', onAbort);
    }
  }
}
