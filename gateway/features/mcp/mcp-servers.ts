import { hash } from 'node:crypto';
import type { CallToolResult, Tool } from '@modelcontextprotocol/client';
import type { Logger } from 'pino';
import type { Dispatcher } from 'undici';
import { BoundedMap } from '../../base/bounded-map.ts';
import type { Provider, ProviderKey } from '../../providers/provider.ts';
import { secretsOf } from '../../providers/upstream-error.ts';
import type { CallOptions, Connection } from './connection.ts';

/** The most that a dead server delays a request, and only one in a while. */
const LIST_TIMEOUT_MS = 5000;
const RETRY_DEAD_MS = 2000;
const IDLE_SESSION_MS = 300_000;
const MAX_TOOLS = 1000;

interface Options {
  agentFor(ca: string | undefined): Dispatcher;
  listLifetimeMs: number;
  version: string;
  log: Logger;
}

interface Listing {
  tools: Promise<Tool[]>;
  atMs: number;
  dead: boolean;
  refreshing: boolean;
}

interface Session {
  connection: Connection;
  users: number;
  idle?: NodeJS.Timeout;
}

const accessId = ({ entry }: Provider, key: ProviderKey) =>
  JSON.stringify([
    entry.name,
    key.identity,
    entry.headers,
    entry.mcp?.credentialHeader,
    entry.caBundle && hash('sha256', entry.caBundle),
  ]);

export const withoutCredential = (text: string, { credential = '' }: ProviderKey): string =>
  secretsOf({ secrets: [credential, JSON.stringify(credential).slice(1, -1)] }).reduce(
    (rest, secret) => rest.replaceAll(secret, '[redacted]'),
    text,
  );

/** This replica's sessions with MCP servers, and what it knows of their tools. The SDK is loaded at first use. */
export class McpServers {
  readonly #options: Options;
  readonly #listings = new BoundedMap<string, Listing>(2000);
  readonly #sessions = new Map<string, Session>();

  constructor(options: Options) {
    this.#options = options;
  }

  /** None while the server is dead. A list that is only a little old is given at once, and renewed behind it. */
  tools(server: Provider, key: ProviderKey): Promise<Tool[]> {
    const id = accessId(server, key);
    const { listLifetimeMs } = this.#options;
    const known = this.#listings.get(id);
    const ageMs = performance.now() - (known?.atMs ?? Number.NEGATIVE_INFINITY);
    if (
      known &&
      (known.refreshing || ageMs < (known.dead ? Math.min(RETRY_DEAD_MS, listLifetimeMs) : listLifetimeMs))
    )
      return known.tools;

    const timeoutMs = Math.min(LIST_TIMEOUT_MS, server.entry.timeoutMs);
    const asked = this.#using('', server, key, (connection) =>
      connection.tools({ signal: AbortSignal.timeout(timeoutMs), timeout: timeoutMs }),
    );
    const fresh = asked
      .then(
        (tools) => JSON.parse(withoutCredential(JSON.stringify(tools.slice(0, MAX_TOOLS)), key)) as Tool[],
      )
      .catch((error) => {
        const cause = withoutCredential(causeOf(error), key).slice(0, 300);
        if (!known?.dead)
          this.#options.log.warn(
            { provider: server.name, providerKey: key.name, cause },
            'an MCP server does not list its tools',
          );
        return undefined;
      });
    const tools = fresh.then((listed) => {
      this.#listings.set(id, {
        tools: Promise.resolve(listed ?? []),
        atMs: performance.now(),
        dead: !listed,
        refreshing: false,
      });
      return listed ?? [];
    });
    const usable = known && ageMs < Math.max(listLifetimeMs * 2, known.dead ? 60_000 : 0);
    const listing = {
      tools: usable ? known.tools : tools,
      atMs: known?.atMs ?? 0,
      dead: known?.dead ?? false,
      refreshing: true,
    };
    this.#listings.set(id, listing);
    return listing.tools;
  }

  /** Each virtual key has a session of its own, since a server may keep state in it. */
  call(
    virtualKey: string,
    server: Provider,
    key: ProviderKey,
    tool: Tool,
    args: Record<string, unknown>,
    callOptions: CallOptions,
  ): Promise<CallToolResult> {
    return this.#using(virtualKey, server, key, (connection) => connection.call(tool, args, callOptions));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#sessions.values()].map(({ connection }) => connection.close()));
  }

  async #using<T>(
    owner: string,
    server: Provider,
    key: ProviderKey,
    use: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const { Connection } = await import('./connection.ts');
    const { agentFor, version } = this.#options;
    const id = `${owner} ${accessId(server, key)}`;
    const known = this.#sessions.get(id);
    const session = known?.connection.usable
      ? known
      : {
          connection: new Connection({ server, key, agent: agentFor(server.entry.caBundle), version }),
          users: 0,
        };
    const end = () => {
      if (this.#sessions.get(id) === session) this.#sessions.delete(id);
      void session.connection.close();
    };
    this.#sessions.set(id, session);
    clearTimeout(session.idle);
    session.users++;
    try {
      return await use(session.connection);
    } catch (error) {
      if (session === known && session.connection.hasLostSession(error))
        return await this.#using(owner, server, key, use);
      throw error;
    } finally {
      if (--session.users === 0)
        session.idle = setTimeout(end, session.connection.usable ? IDLE_SESSION_MS : 0).unref();
    }
  }
}

/** `fetch` hides the reason one level down. */
export const causeOf = (error: unknown): string => {
  const { message, cause } = error as Error;
  return cause instanceof Error && cause.message ? `${message}: ${cause.message}` : String(message);
};
