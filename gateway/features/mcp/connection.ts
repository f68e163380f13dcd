import { type CallToolResult, Client, SdkHttpError, type Tool } from '@modelcontextprotocol/client';
import type { Dispatcher } from 'undici';
import type { Provider, ProviderKey } from '../../providers/provider.ts';
import { Transport } from './transport.ts';

export interface ServerAccess {
  server: Provider;
  key: ProviderKey;
  agent: Dispatcher;
  version: string;
}

export interface CallOptions {
  signal: AbortSignal;
  timeout: number;
  headers?: Record<string, string>;
}

const isRefusal = (error: unknown) =>
  error instanceof SdkHttpError && (error.status === 404 || error.status === 400);

/** One session with one MCP server. */
export class Connection {
  /** False once it is to take no more calls. Those that are running go on. */
  usable = true;
  readonly #client: Client;
  readonly #transport: Transport;
  #connected: Promise<void> | undefined;

  constructor({ server, key, agent, version }: ServerAccess) {
    const { headers, mcp } = server.entry;
    const name = mcp?.credentialHeader?.toLowerCase();
    const login = key.credential && {
      [name ?? 'authorization']: name ? key.credential : `Bearer ${key.credential}`,
    };
    this.#transport = new Transport(key.entry.baseUrl, { 'user-agent': 'weir', ...headers, ...login }, agent);
    this.#client = new Client(
      { name: 'weir', version },
      { versionNegotiation: { mode: 'auto' }, logger: {} },
    );
  }

  async tools(callOptions: CallOptions): Promise<Tool[]> {
    const list = (options: CallOptions) =>
      this.#client.listTools(undefined, { ...options, cacheMode: 'bypass' });
    return (await this.#ask(callOptions, list)).tools;
  }

  call(tool: Tool, args: Record<string, unknown>, callOptions: CallOptions): Promise<CallToolResult> {
    // Its output is for the caller to check, and a server's schema is not ours to compile.
    const toolDefinition = { ...tool, outputSchema: undefined };
    return this.#ask(callOptions, (options) =>
      this.#client.callTool({ name: tool.name, arguments: args }, { ...options, toolDefinition }),
    );
  }

  /** The server has forgotten the session, and so has not run the call that got this error. */
  hasLostSession(error: unknown): boolean {
    return this.#transport.sessionId !== undefined && isRefusal(error);
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => void this.#client.close(), 1000).unref();
    await this.#transport.terminateSession().catch(() => {});
    await this.#client.close().catch(() => {});
    clearTimeout(timer);
  }

  async #ask<T>(
    { signal: given, timeout, headers }: CallOptions,
    ask: (options: CallOptions) => Promise<T>,
  ): Promise<T> {
    given.throwIfAborted();
    const call = new AbortController();
    const { signal } = call;
    const aborted = Promise.withResolvers<never>();
    const abort = () => call.abort(given.reason);
    signal.addEventListener('abort', () => aborted.reject(signal.reason));
    given.addEventListener('abort', abort);
    // Others may be waiting for it too, so one caller's leaving does not end it.
    this.#connected ??= this.#client.connect(this.#transport, { timeout }).catch((error) => {
      this.usable = false;
      throw error;
    });
    try {
      await Promise.race([this.#connected, aborted.promise]);
      return await this.#transport.during(call, (own) =>
        Promise.race([aborted.promise, ask({ signal, timeout, headers: { ...headers, ...own } })]),
      );
    } catch (error) {
      // Without a session too, since the server may have changed its protocol.
      if (isRefusal(error)) this.usable = false;
      call.abort(error);
      throw error;
    } finally {
      given.removeEventListener('abort', abort);
    }
  }
}
