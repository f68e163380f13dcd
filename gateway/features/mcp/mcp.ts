import type { Dispatcher } from 'undici';
import { operationOf } from '../../protocols/paths.ts';
import type { Endpoint, FormEndpoint } from '../../protocols/protocol.ts';
import type { Feature } from '../../request/features.ts';
import { localHandler } from '../../request/handle-local.ts';
import type { Outcome } from '../../request/outcome.ts';
import type { Services } from '../../request/services.ts';
import { McpServers } from './mcp-servers.ts';
import { executeRoute, mcpRoute } from './routes.ts';
import { ToolUse } from './tool-use.ts';
import { withTools } from './with-tools.ts';

/** Serves a key's MCP tools: at `/mcp`, one call at a time, and inside its model requests. */
export function mcpFeature(
  { settings, version, log }: Services,
  agentFor: (caBundle: string | undefined) => Dispatcher,
): Feature {
  const servers = new McpServers({ agentFor, listLifetimeMs: settings.mcp.listLifetime, version, log });
  return {
    findHandler({ method, path, endpoint }) {
      if (endpoint) return undefined;
      const operation = operationOf(path);
      if (operation === '/mcp' || path === '/mcp' || path === '/mcp/') return localHandler(mcpRoute(servers));
      return operation === '/mcp/tool/execute' && method === 'POST'
        ? localHandler(executeRoute(servers))
        : undefined;
    },
    attach: (exchange, key) =>
      key.toolGrants.size > 0 && !exchange.localType ? new ModelToolUse(servers, exchange, key) : undefined,
    close: () => servers.close(),
  };
}

class ModelToolUse extends ToolUse {
  readonly needsBody = true;

  aroundRequest(endpoint: Endpoint | FormEndpoint, next: () => Promise<Outcome>): Promise<Outcome> {
    return withTools(this, endpoint, next);
  }
}
