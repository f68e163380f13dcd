import type { OutgoingHttpHeaders } from 'node:http';
import type { VirtualKey } from '../../config/config.ts';
import type { LogEntry } from '../../observe/log-shapes.ts';
import type { Cost } from '../../providers/price.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { RequestHooks } from '../../request/hooks.ts';
import type { McpServers } from './mcp-servers.ts';

const MAX_LOGGED_CALLS = 100;

/** One request's use of MCP tools, and what its reply and its log entry say of that. */
export class ToolUse implements RequestHooks {
  readonly servers: McpServers;
  readonly exchange: Exchange;
  readonly key: VirtualKey;
  readonly calls: NonNullable<LogEntry['tool_calls']> = [];

  constructor(servers: McpServers, exchange: Exchange, key: VirtualKey) {
    this.servers = servers;
    this.exchange = exchange;
    this.key = key;
  }

  addHeaders(headers: OutgoingHttpHeaders): void {
    // The SDKs would send the request again, and its tools would run twice.
    if (this.#ranForModel && this.exchange.error) headers['x-should-retry'] = 'false';
  }

  replyFields() {
    return this.#ranForModel ? { executed_tools: this.calls.map(({ name }) => name) } : undefined;
  }

  /** That of every round. */
  replyCost(): Cost | undefined {
    if (!this.#ranForModel) return undefined;
    const { attempts, costNanoUsd } = this.exchange;
    return {
      totalNanoUsd: costNanoUsd,
      inputNanoUsd: attempts.reduce((sum, { cost }) => sum + (cost?.inputNanoUsd ?? 0), 0),
    };
  }

  logFields(): Pick<LogEntry, 'tool_calls'> {
    return { tool_calls: this.calls.length > 0 ? this.calls.slice(0, MAX_LOGGED_CALLS) : undefined };
  }

  get #ranForModel(): boolean {
    return this.calls.length > 0 && !this.exchange.localType;
  }
}
